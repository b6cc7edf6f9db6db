"""40 replicates that each keep a core busy for half a second."""

import sys
import time

import simexp


def slow(data):
    end = time.thread_time() + 0.5
    while time.thread_time() < end:
        pass
    return data["x"].mean()


def study(workers, replicates=40):
    simexp.run(model="iid(100)", estimators=[slow], replicates=replicates, workers=workers)


if __name__ == "__main__":
    study(int(sys.argv[1]))
