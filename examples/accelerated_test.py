"""Device A: from a test at raised temperatures to life in use, as in Meeker, Escobar and Pascual (2021).

    python examples/accelerated_test.py DeviceA.csv

The file comes with their textbook, and has the columns Hours, Censoring Indicator, Count and DegreesC.
"""

import argparse

import jaxcr as cr

USE = {"DegreesC": 10}

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("path", help="DeviceA.csv")
data = cr.read(parser.parse_args().path, covariates=["DegreesC"])

# The coefficient of arrhenius() is the activation energy in eV.
fit = cr.fit(data, cr.Model("lognormal", life="arrhenius(DegreesC)"))
print(f"{fit}\n")

print("No unit failed in use, at 10 degrees, so life there rests on the Arrhenius law.")
print("B10 life in hours:", fit.interval(cr.quantile(0.1, given=USE)))
print("Survival to 30,000 hours:", fit.interval(cr.survival(30_000, given=USE)))
print("Acceleration at 80 degrees:", fit.interval(cr.acceleration_factor(USE, {"DegreesC": 80})))
print(f"\n{fit.predict({'DegreesC': [10, 40, 60, 80]}).round().to_string(index=False)}")
