"""What a scheduled run tells its operators."""

from feederplan.study.section import NotNegative, Section, Share


class Alerts(Section):
    """When a plan has drifted. The webhook's address is in `FEEDERPLAN_WEBHOOK_URL`."""

    cost_drift: NotNegative = 0.1
    """Alert if the worst-case or present cost is off the last verified run's by over this share."""
    investment_drift: Share = 0.25
    """Alert if more than this share of the capital is added, dropped or moved in place or year."""
