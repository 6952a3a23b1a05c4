"""Each action that an order may have does its own work, and no other's."""

from typing import get_args

import pytest

from recoord.control.events import OrderAction
from recoord.formats.messages.review_json import review_json
from tests.support.bench import Bench


@pytest.mark.parametrize("action", get_args(OrderAction))
def test_only_approve_and_reject_decide_on_the_plan_that_an_order_names(action):
    bench = Bench(automatic=False)
    bench.change()
    bench.wait(2)
    plan = review_json(bench.controller, bench.now)["plan"]
    assert plan is not None and not bench.commands
    bench.order(action, plan)
    bench.wait(2)
    assert bool(bench.commands) == (action == "approve")
    assert bool(bench.controller.area.rejections) == (action == "reject")
