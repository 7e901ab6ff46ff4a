"""What a scheduled run tells its operators."""

from feederplan.study.section import Section


class Alerts(Section):
    """When to call the webhook."""
