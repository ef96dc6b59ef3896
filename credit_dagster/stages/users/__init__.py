"""What a user adds to the stages: SQL models, and the strategies that trade them."""

from credit_dagster.engine.stage import Stage
from credit_dagster.home import Home
from credit_dagster.stages.catalog import all_stages, in_running_order
from credit_dagster.stages.users.models import users_models
from credit_dagster.stages.users.strategies import with_strategies
from credit_dagster.stages.users.trials import counting_trials


def stages_of(home: Home) -> tuple[Stage, ...]:
    """Ours and the user's, each after those that it reads."""
    settings = home.settings()
    traded = {spec.signal for spec in settings.strategies_on_models.values()}
    stages = [*all_stages(), *users_models(home, traded)]
    if traded:
        stages = list(in_running_order(with_strategies(stages, settings)))
    return tuple(counting_trials(stages, settings, home.trials))
