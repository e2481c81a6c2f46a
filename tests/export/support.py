"""What the tests of all three exports share."""

import dataclasses
import shutil

import numpy as np
import pytest

import romkit
from romkit.online.parameters import component_name
from tests.support import ROOT

DATA = ROOT / "tests" / "data"
# Each would end a string, a comment or an element somewhere.
WILD_PARAMETER, WILD_OUTPUT = 'k"\\??/ %s */ μ=', "</script><b id='wild'>&amp;@about@ ]]>"


def needs(program):
    if (path := shutil.which(program)) is None:
        pytest.skip(f"{program} is not installed")
    return path


def with_wild_names(source, target):
    """A copy of a model file in which the parameter k and the output loss have those."""
    model = romkit.load(source)
    readout, residual = model._readout, model._reduced.residual
    ranges = [
        dataclasses.replace(e, name=WILD_PARAMETER) if e.name == "k" else e for e in residual.box.ranges
    ]
    residual = dataclasses.replace(residual, box=dataclasses.replace(residual.box, ranges=ranges))
    items = {WILD_OUTPUT if name == "loss" else name: each for name, each in readout.outputs.items.items()}
    correction = readout.correction and dataclasses.replace(
        readout.correction,
        names=[WILD_OUTPUT if each == "loss" else each for each in readout.correction.names],
    )
    readout = dataclasses.replace(
        readout,
        reduced=dataclasses.replace(readout.reduced, residual=residual),
        outputs=dataclasses.replace(readout.outputs, items=items),
        correction=correction,
    )
    info = model.info | {"view": {"labels": {"shear": WILD_OUTPUT + "\x01"}}}
    romkit.Model(readout, model._fields, info).save(target)
    return target


def inside(model, share=0.37):
    """A value for each component of each parameter and signal."""
    return {each.name: each.low + share * (each.high - each.low) for each in model._box.ranges}


def by_number(values):
    """Each number of some outputs, under the name that a table gives it."""
    return {
        component_name(name, index): float(np.asarray(each)[index])
        for name, each in values.items()
        for index in np.ndindex(np.shape(each))
    }
