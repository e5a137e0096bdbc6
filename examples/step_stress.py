"""Solar lighting devices: a step-stress test with two causes, from Han and Kundu (2015).

    python examples/step_stress.py solar_lighting.csv

The file has the columns time, in hundreds of hours, and cause. At time 5 the temperature rose from 293 K, as in use,
to 353 K.
"""

import argparse

import jaxcr as cr

USE, RAISED = {"stress": 0}, {"stress": 1}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("path", help="solar_lighting.csv")
rows = cr.read(parser.parse_args().path)
data = cr.Data(
    rows.time, rows.cause, count=rows.count, covariates={"stress": cr.Steps(at=[5], values=[0, 1])}
)

# Under life=, a unit carries its age across the step: Nelson's cumulative exposure.
fit = cr.fit(data, cr.Model("weibull", life="stress"))
print(f"{fit}\n")

for cause in fit.causes:
    print(f"Cause {cause} is sped up by:", fit.interval(cr.acceleration_factor(USE, RAISED, cause=cause)))
print("B10 life in use:", fit.interval(cr.quantile(0.1, given=USE)))
