"""Common mistakes are named, and the correct code that resembles them is left alone."""

import pytest
import simpy

from speedcs import Atomic, Coupled, InputError, RunError, run
from speedcs_components.basic import Clock, function_model
from speedcs_components.simpy import SimPyModel

MODULE_ENV = simpy.Environment()


class Shop(SimPyModel):
    outputs = ("done",)

    def work(self, env):
        yield env.timeout(5)
        self.send("done", 1)


class InProcess(Shop):
    def process(self, env):
        env = simpy.Environment()
        env.process(self.work(env))


class InGenerator(Shop):
    def process(self, env):
        yield simpy.Environment().timeout(1)


class InConstructor(Shop):
    def __init__(self):
        self.machine = simpy.Resource(simpy.Environment())

    def process(self, env):
        yield self.machine.request()


class InModule(Shop):
    def process(self, env):
        MODULE_ENV.process(self.work(MODULE_ENV))


class RunsIt(Shop):
    def process(self, env):
        env = simpy.Environment()
        env.process(self.work(env))
        env.run()


class TriesAPlan(Shop):
    def process(self, env):
        trial = simpy.Environment()
        trial.timeout(2), trial.timeout(9)
        trial.run(until=3)
        yield from self.work(env)


@pytest.mark.parametrize("model", [InProcess, InGenerator, InConstructor, InModule, RunsIt])
def test_an_environment_of_its_own(model, caplog):
    run(model(), until=10)
    assert caplog.text.count("'model' makes a simpy.Environment of its own") == 1


def test_a_simulation_inside_a_model_is_no_mistake(caplog):
    assert run(TriesAPlan(), until=10).outputs["done"] == [(5, 1)]
    assert not caplog.text


def test_values_from_close(caplog):
    class Sends(Shop):
        process = Shop.work

        def close(self):
            self.send("done", 2)

    class Returns(Atomic):
        outputs = ("done",)

        def close(self):
            return {"done": [2]}

    for model in (Sends(), Returns()):
        caplog.clear()
        run(model)
        assert "from close()" in caplog.text and "finish()" in caplog.text


def test_an_input_of_a_function_that_nothing_feeds(caplog):
    @function_model
    def cost(amount, price, discount=0):
        return amount * price - discount

    top = Coupled()
    top.add("clock", Clock())
    top.add("cost", cost())
    top.link("clock.tick", "cost.amount")
    run(top, until=1)
    (warning,) = caplog.messages
    assert "'cost' waits for a value on its input 'price'" in warning


def test_a_bug_in_a_constructor_shows_the_users_line(write):
    write("import fractions\n\ndef shop():\n    fractions.Fraction('fast')\n", "buggy.py")
    with pytest.raises(InputError, match=r"Invalid literal.*buggy\.py, line 4\)"):
        run(write('components.shop = { model = "buggy:shop" }'))


@pytest.mark.parametrize(
    "call", [lambda shop: shop.send("done", 1), lambda shop: shop.receive("x")]
)
def test_a_port_is_used_before_the_run(call):
    with pytest.raises(RunError, match=r"Call it in process\(\), not in __init__"):
        call(Shop())
