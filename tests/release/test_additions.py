"""What the map of the code says can be added in one file can be, and stored runs do not notice.

The additions are made to a copy of the package, which one process then runs.
"""

import json
import shutil
import sys

import numpy as np
import pytest
from command import ROOT, fracpar, summary
from stored_runs import INTERRUPTED, RESULTS, unpack

NEW_FILES = {
    "solvers/biharmonic.py": """
from fracpar.approx.methods.rational import Rational
from fracpar.solvers.fractional import FractionalSolver

class BiharmonicSolver(FractionalSolver):
    def __init__(self, operator, tolerance, **options):
        super().__init__(operator, 2, Rational(tolerance=tolerance), **options)
""",
    "case/equations/plate.py": """
from dataclasses import dataclass
from fracpar.case.coefficients import ONE, ZERO, ScalarField, coordinates, scalar_field
from fracpar.case.descriptor import ProblemSettings, SteadyProblem

@dataclass(frozen=True, kw_only=True)
class Plate(ProblemSettings):
    equation = "plate"
    default_goal = "integral"
    pressure: ScalarField

    @classmethod
    def read(cls, table, dimension):
        return cls(pressure=scalar_field(table.require("pressure", "1"), coordinates(dimension)))

    def pose(self, binding, space):
        from fracpar.solvers.biharmonic import BiharmonicSolver

        operator = binding.operator(space, ONE, ZERO)
        solver = BiharmonicSolver(operator, binding.tolerance, **binding.linear_options)
        return SteadyProblem(solver, binding.finite_field(space, self.pressure, "pressure"))

EQUATION = Plate
""",
    "adapt/goals/first_moment.py": """
from firedrake import SpatialCoordinate, dx
from fracpar.adapt.functional import Functional

def from_options(options):
    return Functional(lambda u: SpatialCoordinate(u.function_space().mesh())[0] * u * dx)
""",
    "approx/methods/sinc.py": """
from dataclasses import dataclass
import numpy as np
from fracpar.approx.method import Method, Option
from fracpar.approx.rational_functions import PartialFractions, RationalApproximant

@dataclass(frozen=True, kw_only=True)
class Sinc(Method):
    name = stored_name = "sinc"
    options = (Option("spacing", default=0.5),)
    takes_shift = False
    spacing: float = 0.5

    def approximant(self, exponents, shift, spectrum):
        (s,), logs = exponents, np.arange(-30, 40, self.spacing)
        weights = np.sin(np.pi * s) / np.pi * self.spacing * np.exp((1 - s) * logs)
        fractions = PartialFractions(np.exp(logs), weights[None], np.zeros(1))
        return RationalApproximant.measured([fractions], spectrum.bounds, lambda a: a**-s)

METHOD = Sinc
""",
}
# A field with a default goes after each of these lines.
NEW_FIELDS = {
    "case/tables/mesh.py": "    corner_layers: int = 0\n",
    "case/tables/boundary.py": '    neumann: tuple[Tag, ...] | Literal["all"] = ()\n',
    "case/tables/adapt.py": "    max_steps: int = 30\n",
    "case/tables/output.py": "    solution: bool = True\n",
    "case/descriptor.py": "    takes_groups: ClassVar[bool] = True\n",
    "approx/method.py": "    tolerance: float | None = None\n",
}
RENAMED = ("Rational", "PseudoTime", "L2Norm", "PointValue", "Flux")
RUN_EACH = """
import json, sys
sys.path.insert(0, sys.argv[1])
import fracpar
from fracpar.cli.main import main
assert fracpar.__file__.startswith(sys.argv[1])
print(json.dumps([main(words) for words in json.loads(sys.argv[2])]))
"""


@pytest.fixture
def package(folder):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "fracpar", folder / "copy" / "fracpar", ignore=ignored)


def run_each(package, commands):
    text = json.dumps([[str(word) for word in words] for words in commands])
    code, output = fracpar(package.parent, text, program=(sys.executable, "-c", RUN_EACH))
    assert code == 0, output
    return json.loads(output.splitlines()[-1]), output


def test_an_equation_a_goal_and_a_method(package, folder):
    for name, text in NEW_FILES.items():
        (package / name).write_text(text)
    cases = {
        "plate": 'problem = {equation = "plate", pressure = 1}\n'
        'adapt = {goal = "first moment", tolerance = 1e-7}',
        "sinc": 'problem = {exponent = 0.5, source = "sin(pi*x)"}\n'
        'method = {name = "sinc", spacing = 0.8, tolerance = 1e-4}',
    }
    for name, text in cases.items():
        (folder / f"{name}.toml").write_text(f"mesh = {{box = [16], degree = 2}}\n{text}")
    commands = [["run", folder / f"{name}.toml", "-o", folder / name] for name in cases]
    codes, output = run_each(package, commands)
    assert codes == [0, 0], output
    assert summary(folder / "plate")["goal"]["value"] == pytest.approx(1 / 240, abs=1e-7)
    sinc = summary(folder / "sinc")
    assert sinc["integral"] == pytest.approx(2 / np.pi**2, rel=1e-4)
    assert sinc["solves"] == len(np.arange(-30, 40, 0.8))


def test_stored_runs_continue_after_new_keys_and_new_class_names(package, folder):
    for name, line in NEW_FIELDS.items():
        text = (package / name).read_text()
        assert text.count(line) == 1, name
        field = '    novelty: str = __import__("dataclasses").field(default="a", kw_only=True)\n'
        (package / name).write_text(text.replace(line, line + field))
    for path in package.rglob("*.py"):
        for name in RENAMED:
            if f"\nclass {name}(" in (text := path.read_text()):
                path.write_text(f'{text}\n{name}.__name__ = {name}.__qualname__ = "Renamed"\n')
    runs = {name: unpack(name, folder / name) for name in RESULTS}
    runs = {
        n: run for n, run in runs.items() if n in INTERRUPTED or RESULTS[n]["status"] == "finished"
    }
    codes, output = run_each(
        package, [["run", case, "-o", out, "--restart"] for case, out in runs.values()]
    )
    assert codes == [0] * len(runs), output
    assert output.count("Continuing from the checkpoint") == len(INTERRUPTED)
    assert "[output] has changed" not in output
    for name in INTERRUPTED:
        assert summary(runs[name][1])["fingerprint"]["mesh.novelty"] == "a"
