"""Exporting FMUs, and opening them with FMPy."""

import contextlib

import pytest

from support.native import command

fmpy = pytest.importorskip("fmpy")
fmi2 = pytest.importorskip("fmpy.fmi2")
validate_fmu = pytest.importorskip("fmpy.validation").validate_fmu


def export(model, folder, name="block.fmu"):
    command("export", model, "-o", folder / name)
    return str(folder / name)


@contextlib.contextmanager
def instance(path, folder, guid=None):
    """An initialised FMU, the references of its variables, and the messages that it logs."""
    description = fmpy.read_model_description(path)
    block = fmi2.FMU2Slave(
        guid=guid or description.guid,
        unzipDirectory=str(fmpy.extract(path, folder / "100% unpacked é")),
        modelIdentifier=description.coSimulation.modelIdentifier,
    )
    messages = []
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(lambda *call: messages.append(call[-1].decode()))
    try:
        block.instantiate(callbacks=callbacks)
    except Exception as error:
        block.freeLibrary()
        raise RuntimeError(*messages) from error
    try:
        block.setupExperiment(startTime=0)
        block.enterInitializationMode()
        block.exitInitializationMode()
        yield block, {v.name: v.valueReference for v in description.modelVariables}, messages
    finally:
        block.freeInstance()
