"""Hydra's default logging, changed so that standard output is for results alone."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from omegaconf import DictConfig, OmegaConf

_USUAL_FILE = "${hydra.runtime.output_dir}/${hydra.job.name}.log"
_CONSOLE = {"class": "logging.StreamHandler", "formatter": "plain", "stream": "ext://sys.stderr"}
_FILE = {"class": "logging.FileHandler", "formatter": "simple", "filename": _USUAL_FILE}


def quieten(hydra: DictConfig, chosen: Collection[str]) -> None:
    """`chosen` names the configs in use. Logging that the user has picked is left as it is."""
    if "hydra/hydra_logging/default" in chosen:
        hydra.hydra_logging = _logging(console=_CONSOLE)
    if "hydra/job_logging/default" in chosen:
        hydra.job_logging = _logging(console=_CONSOLE, file={**_FILE, "delay": True})


def _logging(**handlers: Any) -> dict[str, Any]:
    return {
        "version": 1,
        "formatters": {
            "plain": {"format": "%(message)s"},
            "simple": {"format": "[%(asctime)s][%(name)s][%(levelname)s] - %(message)s"},
        },
        "handlers": handlers,
        "root": {"level": "WARNING", "handlers": ["console"]},
        "disable_existing_loggers": False,
    }


def use_file_if_named(hydra: DictConfig) -> None:
    """A job has a log file, from the level INFO as under Hydra, once the config names one."""
    written: Any = OmegaConf.to_container(hydra.job_logging) if hydra.job_logging else {}
    file = (written.get("handlers") or {}).get("file") or {}
    is_named = file.get("delay") and file.get("filename") != _USUAL_FILE
    if is_named and (written.get("root") or {}).get("handlers") == ["console"]:
        root = hydra.job_logging.root
        root.handlers = ["console", "file"]
        if root.level == "WARNING":
            root.level = "INFO"
