"""Store format 1."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _required(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _link(name: str, kind: Any, target: str, key: bool = False) -> sa.Column[Any]:
    return sa.Column(name, kind, sa.ForeignKey(target), nullable=False, primary_key=key)


def upgrade() -> None:
    op.create_table(
        "models",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(sa.Text, "fingerprint", "solver", "identity"),
        sa.UniqueConstraint("fingerprint"),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        _link("model_id", sa.Integer, "models.id"),
        *_required(sa.LargeBinary, "point"),
        *_required(sa.Text, "state", "origin"),
        *_required(sa.Double, "seconds"),
        *_required(sa.Text, "readings", "outputs"),
        *_required(sa.Integer, "attempts"),
        *_optional(sa.Text, "reason", "conditions", "folder"),
        *_required(sa.Text, "host", "solver_version"),
        *_required(sa.Double, "finished_at"),
        *_required(sa.Text, "inputs"),
        sa.Index("runs_by_point", "model_id", "point", unique=True),
        sa.Index("runs_by_state", "model_id", "state", "origin"),
    )
    op.create_table(
        "campaigns",
        sa.Column("name", sa.Text, primary_key=True),
        *_required(sa.Text, "status", "progress"),
        *_optional(sa.Text, "error", "path", "flow_run", "holder"),
        *_required(sa.Double, "heartbeat"),
        *_required(sa.Boolean, "cancel"),
    )
    op.create_table(
        "campaign_models",
        _link("campaign", sa.Text, "campaigns.name", key=True),
        sa.Column("fidelity", sa.Text, primary_key=True),
        _link("model_id", sa.Integer, "models.id"),
        *_required(sa.Text, "layout", "readings", "wanted"),
    )
    op.create_table(
        "steps",
        sa.Column("key", sa.Text, primary_key=True),
        *_optional(sa.Text, "code"),
        *_required(sa.Text, "value"),
    )
    op.create_table(
        "step_arrays",
        _link("key", sa.Text, "steps.key", key=True),
        sa.Column("part", sa.Integer, primary_key=True),
        *_required(sa.LargeBinary, "data"),
    )
    op.create_table(
        "requests",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(sa.Text, "digest", "lineage", "settings"),
        *_required(sa.LargeBinary, "points"),
        sa.UniqueConstraint("digest"),
        sa.Index("ix_requests_lineage", "lineage"),
    )
    op.create_table(
        "results",
        sa.Column("id", sa.Integer, primary_key=True),
        _link("campaign", sa.Text, "campaigns.name"),
        *_required(sa.Double, "finished_at"),
        *_required(sa.Text, "result", "evidence", "definition", "versions"),
        sa.Index("ix_results_campaign", "campaign"),
    )
    op.create_table(
        "licence_pools", sa.Column("name", sa.Text, primary_key=True), *_required(sa.Integer, "size")
    )
    op.create_table(
        "licence_holdings",
        _link("pool", sa.Text, "licence_pools.name", key=True),
        _link("campaign", sa.Text, "campaigns.name", key=True),
        *_required(sa.Integer, "tokens"),
        *_optional(sa.Double, "waiting_since"),
    )
    json = "::json" if op.get_bind().dialect.name == "postgresql" else ""
    op.execute(
        f"CREATE VIEW pairs AS SELECT c.campaign, c.fidelity, r.state, r.inputs{json} AS inputs, "
        f"r.outputs{json} AS outputs, r.origin, r.attempts, r.reason, r.seconds, r.host, r.solver_version, "
        "r.finished_at, r.folder FROM campaign_models c JOIN runs r ON r.model_id = c.model_id"
    )
