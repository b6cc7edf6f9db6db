"""40 replicates that each keep a core busy for half a second."""

import sys
import time

import simexp


def slow(data):
    end = time.thread_time() + 0.5
    while time.thread_time() < end:
        pass
    return data["x"].mean()


simexp.run(model="iid(100)", estimators=[slow], replicates=40, workers=int(sys.argv[1]))
