"""The variables of an FMU, and its XML files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import version
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from romkit.errors import InputError
from romkit.export.interface import Interface, Variable, size_of
from romkit.online.course import are_even

SOURCES = ("model.c", "fmu.c")
# What XML cannot hold, and what FMI forbids in a name.
_NO_TEXT = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Port:
    """A variable of an FMU. Its `first` place is among the numbers of unit.c."""

    variable: Variable
    causality: str
    label: str


@dataclass(frozen=True)
class Unit:
    """An FMU of a `version` of the standard, with the `identifier` that its binaries have."""

    interface: Interface
    labels: Mapping[str, str]
    version: int
    identifier: str
    token: str
    extrapolate: bool

    def ports(self) -> list[Port]:
        """In the order of their value references. FMI 2 has no arrays, so each of their numbers is one."""
        whole, ports = self._whole_ports(), list[Port]()
        for port in whole if self.version == 2 else ():
            name, first = port.variable.name, port.variable.first
            parts = [Variable(name + index, (), first + i) for i, index in enumerate(port.variable.indices)]
            ports += [replace(port, variable=each) for each in parts]
        ports = ports or whole
        names = [_text(each.variable.name) for each in ports]
        if "" in names or len(set(names)) < len(names):
            name = "" if "" in names else max(names, key=names.count)
            raise InputError(f"each variable of an FMU needs a name of its own, which {name!r} is not")
        return ports

    def _whole_ports(self) -> list[Port]:
        own, label = self.interface, lambda name: self.labels.get(name, "")
        ports = [
            Port(e, "input" if own.steps is None else "parameter", label(e.name)) for e in own.parameters
        ]
        ports += [Port(each, "input", label(each.name)) for each in own.signals]
        first, size = len(own.ranges), size_of(own.outputs)
        ports += [
            Port(replace(e, first=first + e.first), "output", label(e.name)) for e in own.outputs if e.size
        ]

        def add(name: str, shape: tuple[int, ...], place: int, causality: str, text: str) -> None:
            while any(each.variable.name == name for each in ports):
                name += "_"
            ports.append(Port(Variable(name, shape, place), causality, text))

        for each in own.outputs if own.has_errors else ():
            if each.size:
                text = f"The estimated absolute error of {each.name}"
                add(f"{each.name}_error", each.shape, first + size + each.first, "output", text)
        if own.has_errors:
            add("field_error", (), first + 2 * size, "output", "The estimated relative error of the field")
        if self.version == 3:
            add("time", (), first + 2 * size + 1, "independent", "The simulator's time")
        return ports

    def description(self) -> bytes:
        """modelDescription.xml."""
        token = "guid" if self.version == 2 else "instantiationToken"
        head = {"fmiVersion": f"{self.version}.0", "modelName": self.identifier, token: self.token}
        root = Element("fmiModelDescription", head, generationTool=f"romkit {version('romkit')}")
        root.append(self._capabilities())
        categories = SubElement(root, "LogCategories")
        for name in ("logStatusWarning", "logStatusDiscard", "logStatusError"):
            SubElement(categories, "Category", name=name)
        times = np.arange(2.0) if self.interface.steps is None else self.interface.steps.schedule
        span = {"startTime": times[0], "stopTime": times[-1], "stepSize": np.ptp(times) / (len(times) - 1)}
        SubElement(root, "DefaultExperiment", {key: repr(float(value)) for key, value in span.items()})
        ports = self.ports()
        SubElement(root, "ModelVariables").extend(self._variable(*each) for each in enumerate(ports))
        root.append(self._structure(ports))
        return _document(root)

    def build_description(self) -> bytes:
        """buildDescription.xml, in which FMI 3 lists the sources."""
        root = Element("fmiBuildDescription", fmiVersion="3.0")
        build = SubElement(root, "BuildConfiguration", modelIdentifier=self.identifier)
        files = SubElement(build, "SourceFileSet", language="C99")
        files.extend(Element("SourceFile", name=name) for name in SOURCES)
        return _document(root)

    def _capabilities(self) -> Element:
        state = "FMUstate" if self.version == 2 else "FMUState"
        flags = ["canHandleVariableCommunicationStepSize", f"canGetAndSet{state}", f"canSerialize{state}"]
        flags += ["canNotUseMemoryManagementFunctions"] * (self.version == 2)
        element = Element("CoSimulation", {"modelIdentifier": self.identifier} | dict.fromkeys(flags, "true"))
        if self.version == 2:
            SubElement(element, "SourceFiles").extend(Element("File", name=name) for name in SOURCES)
        elif (steps := self.interface.steps) and not steps.any_step and are_even(steps.schedule):
            element.set("fixedInternalStepSize", repr(float(np.ptp(steps.schedule)) / len(steps.times)))
        return element

    def _variable(self, reference: int, port: Port) -> Element:
        variable, numbers = port.variable, {}
        common = {"name": _text(variable.name), "valueReference": str(reference), "causality": port.causality}
        common["variability"] = "fixed" if port.causality == "parameter" else "continuous"
        common |= {"description": _text(port.label)} if port.label else {}
        if port.causality in ("input", "parameter"):
            places = slice(variable.first, variable.first + variable.size)
            ranges, numbers["start"] = (
                self.interface.ranges[places],
                " ".join(map(repr, self.interface.middle[places])),
            )
            if not self.extrapolate:
                numbers |= {"min": repr(min(e.low for e in ranges)), "max": repr(max(e.high for e in ranges))}
        if self.version == 3:
            element = Element("Float64", common | numbers)
            element.extend(Element("Dimension", start=str(size)) for size in variable.shape)
        else:
            element = Element("ScalarVariable", common)
            SubElement(element, "Real", numbers)
        return element

    def _structure(self, ports: list[Port]) -> Element:
        """An unsteady model's outputs change only in a step, so they close no algebraic loop."""
        structure = Element("ModelStructure")
        outputs = [index for index, each in enumerate(ports) if each.causality == "output"]
        direct = {} if self.interface.steps is None else {"dependencies": ""}
        for name, further in (("Output", direct), ("InitialUnknown", {})) if outputs else ():
            if self.version == 3:
                structure.extend(Element(name, further, valueReference=str(each)) for each in outputs)
            else:
                group = SubElement(structure, f"{name}s")
                group.extend(Element("Unknown", further, index=str(each + 1)) for each in outputs)
        return structure


def _text(text: str) -> str:
    return _NO_TEXT.sub(" ", text)


def _document(root: Element) -> bytes:
    indent(root)
    return tostring(root, "UTF-8", xml_declaration=True) + b"\n"
