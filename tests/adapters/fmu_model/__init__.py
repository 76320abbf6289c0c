"""Builds reactor.c and mixer.c into real FMUs."""

import importlib.util
import re
import subprocess
import zipfile
from pathlib import Path

from tests.support import require, require_tool

HERE = Path(__file__).parent

# In the order of the value references: name, causality, variability, start.
VARIABLES = [
    ("heater.power", "input", "continuous", 0),
    ("reactor.tau", "parameter", "fixed", 5),
    ("reactor.T", "output", "continuous", None),
    ("reactor.yield", "output", "continuous", None),
    ("end", "parameter", "fixed", 1e99),
    ("time", "independent", "continuous", None),
    ("stirrers", "input", "discrete", 0),
]


def description(version, interface="CoSimulation"):
    variables = ""
    for reference, (name, causality, variability, start) in enumerate(VARIABLES):
        common = f'name="{name}" valueReference="{reference}" '
        common += f'causality="{causality}" variability="{variability}"'
        start = "" if start is None else f'start="{start}"'
        whole = variability == "discrete"
        if version == 3:
            variables += f"<{'Int32' if whole else 'Float64'} {common} {start}/>"
        else:
            kind = "Integer" if whole else "Real"
            variables += f"<ScalarVariable {common}><{kind} {start}/></ScalarVariable>"
    token = "instantiationToken" if version == 3 else "guid"
    return (
        f'<fmiModelDescription fmiVersion="{version}.0" modelName="reactor" {token}="1">'
        f'<{interface} modelIdentifier="reactor"/><DefaultExperiment stepSize="0.5"/>'
        f"<ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>"
    )


def build_fmu(folder, version=2):
    return _build(folder, "reactor", version, description(version))


def build_mixer(folder):
    return _build(folder, "mixer", 3, (HERE / "mixer.xml").read_text())


def _build(folder, model, version, xml):
    require(importlib.util.find_spec("fmpy"), "the extra 'fmu'")
    import fmpy

    source, headers = HERE / f"{model}.c", Path(fmpy.__file__).with_name("c-code")
    # An FMU must export every function of the standard, even those it has no use for.
    declared = re.findall(r"TYPE\s+(fmi\w+);", (headers / f"fmi{version}Functions.h").read_text())
    unused = [name for name in declared if not re.search(rf" {name}\b", source.read_text())]
    stubs = folder / "unused.c"
    stubs.write_text("".join(f"int {name}() {{ return 3; }}\n" for name in unused))
    binary = folder / f"{model}{fmpy.sharedLibraryExtension}"
    flags = ["-shared", "-fPIC", f"-DFMI={version}", f"-I{headers}", "-o", binary]
    subprocess.run([require_tool("cc"), *flags, source, stubs, "-lm"], check=True)
    platform = fmpy.platform_tuple if version == 3 else fmpy.platform
    with zipfile.ZipFile(folder / f"{model}.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", xml)
        archive.write(binary, f"binaries/{platform}/{binary.name}")
    return folder / f"{model}.fmu"
