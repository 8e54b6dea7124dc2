"""Running a campaign as a flow from this process."""

import contextlib
from typing import TYPE_CHECKING

from tailspan.campaign.result import Result
from tailspan.flows import events
from tailspan.flows.prefect_engine import PrefectEngine
from tailspan.tasks.session import Session

if TYPE_CHECKING:
    from tailspan.flows.server import Server


def run_as_flow(session: Session) -> Result:
    # The workers come first, so that they start while Prefect is being imported.
    with contextlib.closing(PrefectEngine(session)) as engine:
        from tailspan.flows.server import quiet_console, some_server

        with some_server() as server, server.selected(), quiet_console():
            return _run(session, engine, server)


def _run(session: Session, engine: PrefectEngine, server: "Server") -> Result:
    import httpx
    from prefect import flow, get_client, tags
    from prefect.exceptions import PrefectSignal

    from tailspan.flows.campaign_flow import FLOW_NAME, FlowRun, tag
    from tailspan.flows.server import unreachable

    campaign, run = session.campaign, FlowRun(session, engine)

    @flow(
        name=FLOW_NAME,
        flow_run_name=campaign.name,
        persist_result=False,
        validate_parameters=False,
        retries=0,
    )
    def run_campaign(file: str | None, method: str, seed: int) -> object:
        return run.conduct()

    try:
        with tags(tag(campaign.name)):
            run_campaign(campaign.path and str(campaign.path), campaign.method.name, campaign.seed)
    except (Exception, PrefectSignal) as error:
        if run.outcome is None:
            cause = error.__cause__ or error
            if isinstance(cause, httpx.HTTPError):
                raise unreachable(server, cause) from None
            raise
    finally:
        if server.process and run.id:
            events.flush()
            with contextlib.suppress(httpx.HTTPError), get_client(sync_client=True) as client:
                run.await_record(client)
    if not isinstance(run.outcome, Result):
        assert run.outcome is not None
        raise run.outcome
    return run.outcome
