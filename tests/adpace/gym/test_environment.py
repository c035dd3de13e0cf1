import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import adpace
from adpace.gym import FEATURES, PolicyPacer
from adpace.inputs import spool
from producers.log.batch import Chunk
from producers.market import Market

ID = "adpace/Pacing-v0"
HOURLY = {"window_seconds": 3600}


def policy(observation):
    """It reads every feature."""
    return 0.3 + observation @ np.array([0.1, -0.2, 0.3, 0.2, -0.02, -0.05, 0.2])


class Linear(PolicyPacer):
    def act(self, observation):
        return policy(observation)


@pytest.fixture(scope="module")
def market():
    made = Market(6000, 8, days=2, preset="tight")
    return {"log": spool(map(Chunk, made.batches())), "campaigns": made.campaigns()}


def play(env, seed, act=policy):
    """Each step's reward and info."""
    (observation, _), steps, over = env.reset(seed=seed), [], False
    while not over:
        assert observation in env.observation_space
        observation, reward, over, truncated, info = env.step(act(observation))
        assert not truncated
        steps.append((reward, info))
    assert observation in env.observation_space
    return steps


@pytest.mark.slow
def test_the_default_environment_passes_gymnasium_s_checks_and_has_a_budget_to_pace():
    env = gymnasium.make(ID)
    check_env(env.unwrapped)
    assert env.observation_space.shape == (1, len(FEATURES))
    unpaced, paced = (play(env, 0, lambda _, k=k: np.full(1, k)) for k in (1, 0.8))
    assert len(unpaced) == 144
    assert sum(reward for reward, _ in paced) > sum(reward for reward, _ in unpaced)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"mode": "steering", "click_lag_seconds": 3600}], ids=str)
def test_a_policy_as_a_pacer_does_just_what_it_did_in_the_environment(market, settings):
    settings = HOURLY | {"pacer": "auto", "clicks": "random"} | settings
    chosen = ["c7", "c2", "c4"]
    env = gymnasium.make(ID, **market, controlled=chosen, **settings)
    steps = play(env, 5)

    name = f"{__name__}:Linear"
    rows = [
        row.model_copy(update={"pacer": name if row.campaign in chosen else "auto"})
        for row in market["campaigns"]
    ]
    result = adpace.simulate(market["log"], rows, **settings | {"pacer": Linear, "seed": 5})
    assert (len(steps), result["digest"]) == (48, env.unwrapped.summary()["digest"])
    for column in ("spend", "clicks", "value"):
        expected = [result["campaigns"][name][column] for name in chosen]
        assert sum(info[column] for _, info in steps) == pytest.approx(expected)


def test_the_reward_is_the_value_that_was_paid_for_over_the_budget(market):
    row = min(market["campaigns"], key=lambda row: row.budget)
    env = gymnasium.make(ID, **market, controlled=row.campaign, budget_scale=0.5, **HOURLY)
    steps = play(env, 0, lambda _: np.ones(1))
    assert any(info["overdelivery"] for _, info in steps)
    for reward, info in steps:
        paid = info["spend"] / (info["spend"] + info["overdelivery"]) if info["overdelivery"] else 1
        assert reward == pytest.approx((info["value"] * paid).item() / (0.5 * row.budget))


def test_each_episode_of_the_vector_form_is_that_of_a_single_environment(market):
    arguments = market | HOURLY | {"clicks": "random", "controlled": ["c1", "c3"]}
    envs = gymnasium.make_vec(ID, 3, **arguments)
    observations, _ = envs.reset(seed=10)
    returns = np.zeros(3)
    for _ in range(48):
        observations, rewards, over, _, infos = envs.step(policy(observations))
        returns += rewards
    assert over.all() and infos["spend"].shape == (3, 2)
    single = gymnasium.make(ID, **arguments)
    assert [*returns] == [sum(r for r, _ in play(single, seed)) for seed in (10, 11, 12)]
    assert len(set(returns)) == 3
    assert (envs.step(policy(observations))[0][:, :, :3] == 1).all()  # A new episode has begun.


def test_a_policy_enters_compare(market):
    table = adpace.compare(*market.values(), ["none", Linear], seeds=1, jobs=1, **HOURLY)
    unpaced, paced = table.to_pandas().query("metric == 'cpc'")["mean"]
    assert paced < unpaced


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"controlled": ["c1", "c1"]}, "only once"),
        ({"controlled": []}, "at least one"),
        ({"controlled": "c99"}, "no such campaign 'c99'"),
        ({"campaigns": None}, "both a log and its campaigns"),
        ({"seed": 3}, "give it to reset"),
        ({"windows": 5}, "unknown setting"),
    ],
)
def test_bad_arguments_are_named(market, arguments, words):
    with pytest.raises(adpace.InputError, match=words):
        gymnasium.make(ID, **market | arguments)


def test_bad_actions_are_named_and_an_episode_ends(market):
    env = gymnasium.make(ID, **market, **HOURLY).unwrapped
    env.reset()
    for action, words in ([0.5, 0.5], "shape"), ([np.nan], "NaN"), (["high"], "numbers"):
        with pytest.raises(adpace.InputError, match=words):
            env.step(action)
    play(env, 0)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([1])


def test_it_takes_the_arguments_that_training_libraries_pass():
    mode = gymnasium.vector.AutoresetMode.SAME_STEP
    envs = gymnasium.make_vec("adpace/Pacing-v0", 2, render_mode="rgb_array", autoreset_mode=mode)
    assert envs.metadata["autoreset_mode"] == mode
    envs.reset(seed=1)
    assert envs.render() == (None, None)
