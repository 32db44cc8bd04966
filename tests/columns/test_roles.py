"""Columns that may not be what they are taken for."""

import numpy as np
import pytest

import fastimpute as fi
from tests.columns.common import advice, blank, bodies, said


@pytest.mark.parametrize("digits", [-1, 0, 2], ids=["category", "label", "distinct"])
def test_the_words_among_numbers_are_named_and_the_advice_works(digits):
    truth = bodies()
    frame = blank(truth.assign(height=(5 * truth.height).round(digits).astype(str)), ["height"])
    frame.loc[[3, 8], "height"] = "refused", "?"
    message = said(fi.impute, frame, "gaussian")[1].splitlines()[0]
    assert advice(message) == {"missing_values": {"height": ["?", "refused"]}}
    assert fi.impute(frame, "gaussian", **advice(message)).height.astype(float).notna().all()


def test_a_few_numbers_and_a_word_are_just_a_category():
    frame = bodies().assign(children=np.resize(["0", "1", "2", "more", None], 300))
    assert fi.impute(frame).children.notna().all()


def test_sentences_are_levels_if_they_repeat():
    answers = [f"I would say that it is {word}" for word in ("good", "bad", "neither of those")]
    frame = blank(bodies().assign(answer=np.resize(answers, 300)), ["answer"])
    assert fi.impute(frame).answer.isin(answers).all()
    assert "free text" in said(fi.impute, frame[:4].assign(answer=[*answers, None]))[1]


def test_a_lone_mark_is_given_to_the_blanks_with_a_word():
    frame = blank(bodies().assign(link="profile"), ["link"])
    assert "'link' (1)" in said(fi.impute, frame.assign(link=frame.link.map({"profile": 1})))[1]
    assert advice(said(fi.impute, frame, "mean")[1]) == {"keep": ["link"]}
    assert fi.impute(frame, "mean", categorical=["link"]).link.notna().all()


@pytest.mark.parametrize("counts_up", [True, False])
def test_an_id_given_once_for_each_block_is_named(counts_up):
    rng = np.random.default_rng(0)
    blocks = np.repeat(np.arange(60), rng.integers(2, 7, 60))
    ids = 10 * np.arange(60) if counts_up else rng.permutation(9000)[:60]
    frame = bodies(len(blocks)).assign(
        id=np.where(np.diff(blocks, prepend=-1), ids[blocks], np.nan)
    )
    if not counts_up:
        assert "block" not in said(fi.impute, frame, "gaussian")[1]
        frame["age"] = rng.integers(20, 80, 60)[blocks]
    assert "block of rows, as by merged cells: 'id'" in said(fi.impute, frame, "gaussian")[1]
