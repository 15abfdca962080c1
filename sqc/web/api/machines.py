"""Listing, pausing, resuming, renaming and retiring machines."""

from pydantic import Field

from sqc.service.setup import machines
from sqc.service.setup.machines import Machine
from sqc.web.access import Visiting
from sqc.web.api.common import A_TIME, Body, api_routes

viewer = api_routes("viewer")
engineer = api_routes("engineer", 400, 403, 409, 413)
ROUTERS = viewer, engineer


class MachineChange(Body):
    reason: str = Field(description="Why, for the record", min_length=1)


class Pause(MachineChange):
    until: str = Field(description=f"{A_TIME}, or a duration from now", examples=["8h"])


class Rename(MachineChange):
    to: str = Field(
        description="The new name. If a machine has it already, the two become one.", min_length=1
    )


@viewer.get("/machines")
def list_machines(visit: Visiting) -> list[Machine]:
    """Every machine, also those that are retired or that no monitor watches."""
    return machines.everything(visit.app)


@engineer.post("/machines/{name:any_name}/pause")
def pause_machine(visit: Visiting, name: str, body: Pause) -> Machine:
    """Expect no data from a machine during planned downtime. Rows that it sends are still judged."""
    return machines.pause(visit.app, name, body.until, visit.actor, body.reason)


@engineer.post("/machines/{name:any_name}/resume")
def resume_machine(visit: Visiting, name: str, body: MachineChange) -> Machine:
    """End a pause or a retirement."""
    return machines.resume(visit.app, name, visit.actor, body.reason)


@engineer.post("/machines/{name:any_name}/rename")
def rename_machine(visit: Visiting, name: str, body: Rename) -> Machine:
    """Make one machine of both names. Its rows, stops and monitors go with it."""
    return machines.rename(visit.app, name, body.to, visit.actor, body.reason)


@engineer.post("/machines/{name:any_name}/retire")
def retire_machine(visit: Visiting, name: str, body: MachineChange) -> Machine:
    """Take a machine off the board. Its record stays, and it comes back if it sends new rows."""
    return machines.retire(visit.app, name, visit.actor, body.reason)
