"""Work that must start in a process of its own: fresh.py TASK ARGUMENTS. It prints its findings as JSON."""

import contextlib
import json
import os
import re
import resource
import runpy
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import jaxcr as cr


def one_fit(path):
    cr.use_cores()
    rows = np.fromfile(path).reshape(-1, 3)
    data = cr.Data(rows[:, 1], rows[:, 2], censored=0)
    start = time.perf_counter()
    fit = cr.fit(data, "weibull")
    return {"first": time.perf_counter() - start, "shapes": [[own["shape"] for own in fit.params.values()]]}


def long_fit(path):
    found, start = one_fit(path), time.perf_counter()
    one_fit(path)
    return found | {"seconds": time.perf_counter() - start}


def long_regression(path, terms):
    cr.use_cores()
    _, age, failure, *columns = np.fromfile(path).reshape(-1, 3 + int(terms)).T
    covariates = {f"z{index}": column for index, column in enumerate(columns)}
    start, spent = time.perf_counter(), time.process_time()
    data = cr.Data(age, 1 * (failure > 0), censored=0, covariates=covariates)
    fit = cr.fit(data, cr.Model("weibull", life=" + ".join(covariates)))
    assert fit.converged and fit.se
    return {
        "seconds": time.perf_counter() - start,
        "cpu": time.process_time() - spent,
        "logliks": [fit.loglik],
    }


def on_cores(cores, devices):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(cores)])
    if devices == "use_cores":
        cr.use_cores()
    from timing import alternate
    from workloads import WEIBULL_RAYLEIGH, weibull_rayleigh

    batch, model = weibull_rayleigh(), cr.Model(WEIBULL_RAYLEIGH)
    return {"seconds": alternate(lambda: cr.fit_many(batch, model).se)[0]}


def nested():
    cr.use_cores()
    from workloads import CENSORING, TWO_WEIBULLS

    design = {"n": 50, "replicates": 2000, "censoring": CENSORING, "masking": 0.1}
    cr.study("weibull", TWO_WEIBULLS, intervals=["boot-t"], resamples=999, **design)
    return {}


def profiles():
    cr.use_cores()
    from timing import alternate
    from workloads import CENSORING, WEIBULL_RAYLEIGH, truth_of

    design = {"n": 50, "replicates": 8192, "censoring": CENSORING, "masking": 0.1, "targets": {}}
    study = partial(cr.study, cr.Model(WEIBULL_RAYLEIGH), truth_of(0), intervals=["profile"], **design)
    return {"seconds": alternate(study, rounds=5)[0]}


def command(*arguments):
    os.environ["JAX_COMPILATION_CACHE_DIR"] = ""
    from jaxcr._cli import main

    with contextlib.suppress(SystemExit):
        main(arguments)
    return {}


def script(*command):
    sys.argv = list(command)
    runpy.run_path(command[0], run_name="__main__")
    return {}


def study(options, process="0", processes="1", port=None):
    """Two Weibull causes with one shape. With a port, it is one of several processes, each on its own core."""
    if port:
        import jax

        os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[int(process)]])
        jax.config.update("jax_cpu_collectives_implementation", None)
        address = f"127.0.0.1:{port}"
        settings = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
        jax.distributed.initialize(address, int(processes), int(process), **settings)
    else:
        cr.use_cores()
    model = cr.Model("weibull_rate", shared=["shape"])
    truth = {"1": {"shape": 1.5, "rate": 1.0}, "2": {"shape": 1.5, "rate": 0.7}}
    options = {"n": 100, "masking": 0.1, "targets": {}} | json.loads(options)
    # Enough blocks that every process compiles its kernels now.
    cr.study(model, truth, **options | {"replicates": 128 if "resamples" in options else 20_000})
    start = time.perf_counter()
    cr.study(model, truth, **options)
    return {"seconds": time.perf_counter() - start}


warnings.simplefilter("ignore", cr.FitWarning)
tasks = {
    own.__name__: own
    for own in (one_fit, long_fit, long_regression, on_cores, nested, profiles, command, script, study)
}
found = tasks[sys.argv[1]](*sys.argv[2:])
# Linux's getrusage would count the memory of the process that started this one.
status = Path("/proc/self/status")
if status.exists():
    peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps(found | {"gigabytes": peak / 1e9}))
