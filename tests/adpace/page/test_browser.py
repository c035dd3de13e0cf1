from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from adpace.page import serve
from streams.processes.warnings import Readings
from tests.cases import DAY, MIDNIGHT, engine_of
from tests.watching import MARKUP, Steered, Watched, chart, chromium, fact, names, opened, overflows

pytestmark = pytest.mark.browser


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def market(**settings):
    limit = {"roi_form": "clicks", "roi_target": 7}
    rows = [{"campaign": MARKUP + "long" * 30, "budget": 24} | limit]
    rows += [{"campaign": f"shop {number:02}", "budget": 100 + number} for number in range(40)]
    return Watched(engine_of(rows, pacer="adaptive", window_seconds=3600, **settings))


def test_it_waits_follows_loses_the_server_and_finds_it_again(browser):
    run = market(timezone="Asia/Tokyo", reset_minute=9 * 60)
    first = serve(run.monitor)
    url = first.__enter__()
    with opened(browser, url, allowed="net::ERR_CONNECTION") as page:
        expect(page.locator("#waiting")).to_contain_text("Waiting for the topic")
        run.begin()
        expect(fact(page, "#tiles", "Cost per click")).to_have_text("–")
        run.close(6, times=2)
        expect(fact(page, "#tiles", "Spend")).to_have_text("12.00")
        expect(fact(page, "#health", "Event time")).to_have_text("11:00")

        first.__exit__(None, None, None)
        expect(page.get_by_role("alert")).to_contain_text("Lost the connection")
        run.close(6, times=3).seconds += 5000
        with serve(run.monitor, port=urlsplit(url).port):
            expect(page.get_by_role("alert")).to_contain_text("The run has stalled")
            expect(fact(page, "#tiles", "Overdelivery")).to_have_text("6.00")
            run.close(0, times=19)
            expect(page.get_by_role("status")).to_have_text("Finished")
            expect(page.get_by_role("alert")).to_be_hidden()


def test_opened_late_it_shows_the_whole_day_and_works_by_keyboard(browser):
    run = market().close(6, 1, times=10)
    name = run.engine.campaigns.id[0]
    with serve(run.monitor) as url, opened(browser, url) as page:
        expect(names(page).first).to_have_text(name)
        spend = chart(page, "main", "Spend against target")
        drawn = spend.locator(".plot").evaluate("(plot) => plot.data.at(-1).y")
        assert drawn == [0, 7, 14, 21, 28, 29, 30, 31, 32, 33, 34]
        box = spend.locator(".nsewdrag").bounding_box()
        page.mouse.move(box["x"] + box["width"] * 2 / 24, box["y"] + box["height"] / 2)
        expect(spend.locator(".legend li").first).to_have_text("Spend14.00")

        page.get_by_role("button", name="Daily budget").press("Enter")
        expect(names(page).first).to_have_text("shop 39")
        page.get_by_role("button", name="Next").press("Space")
        expect(page.locator("#range")).to_have_text("16–30 of 41")
        page.get_by_role("searchbox").fill("no such")
        expect(page.get_by_text("No campaign matches")).to_be_visible()
        page.get_by_role("searchbox").fill("<IMG")
        expect(names(page)).to_have_text([name])

        row = names(page).get_by_role("button")
        row.press("Enter")
        expect(page.locator("#campaign-name")).to_have_text(name)
        expect(fact(page, "dialog", "Ran out")).to_have_text("04:00")
        expect(chart(page, "dialog", "ROI against its limit")).to_contain_text("So far6Limit7")
        expect(chart(page, "dialog", "Duals").locator(".legend")).to_contain_text("budget_dual")
        assert page.locator("img").count() == 0
        page.keyboard.press("Escape")
        expect(row).to_be_focused()
        expect(page).to_have_url(url)

        row.press("Enter")
        page.reload()
        expect(page.locator("#campaign-name")).to_have_text(name)


def test_rows_hold_still_under_the_pointer(browser):
    run = market().close(1, 4)
    with serve(run.monitor) as url, opened(browser, url) as page:
        page.get_by_role("button", name="Spend", exact=True).click()
        expect(names(page).first).to_have_text("shop 00")
        names(page).first.hover()
        run.close(0, 1, 50)
        expect(page.locator("#table td.spend").first).to_have_text("5.00")
        page.mouse.move(0, 0)
        expect(names(page).first).to_have_text("shop 01")


def test_it_fits_a_phone_in_the_dark_behind_a_token(browser, monkeypatch):
    monkeypatch.setenv("ADPACE_TOKEN", "a-token-for-tests")
    phone = {"viewport": {"width": 340, "height": 700}, "color_scheme": "dark"}
    phone["http_credentials"] = {"username": "me", "password": "a-token-for-tests"}
    with serve(market().close(6, times=9).monitor) as url, opened(browser, url, **phone) as page:
        expect(names(page)).to_have_count(15)
        assert not overflows(page)
        line = page.locator(".js-line").last
        expect(line).to_have_css("stroke", "rgb(106, 158, 255)")
        page.emulate_media(color_scheme="light")
        expect(line).to_have_css("stroke", "rgb(37, 99, 235)")
        names(page).first.click()
        expect(page.get_by_role("button", name="Close")).to_be_in_viewport(ratio=1)
        assert page.locator("dialog").evaluate("(box) => box.scrollWidth <= box.clientWidth")


@pytest.mark.parametrize("width", [1280, 340])
def test_it_shows_each_kind_of_budget_with_its_terms(browser, width):
    sheet = [
        {"campaign": "all", "budget": 72, "budget_type": "total", "end": MIDNIGHT + 3 * DAY},
        {"campaign": "month", "budget": 720, "budget_type": "monthly"},
        {"campaign": "mean", "budget": 10, "budget_type": "average"},
        {"campaign": "one", "budget": 48, "budget_group": MARKUP},
        {"campaign": "two", "budget": 48, "budget_group": MARKUP},
        {"campaign": "office", "budget": 8, "schedule": "Mon-Sun 00:00-08:00"},
    ]
    run = Watched(engine_of(sheet, window_seconds=3600)).close(1, 1, 0.5, 0.5, 1.5, 1, times=6)
    expected = {
        "all": {"Daily budget": "24.00of 72.00 in all", "Left of the whole budget": "66.00"},
        "month": {"Daily budget": "24.00of 720.00 a month", "Left of the whole budget": "714.00"},
        "mean": {"Daily budget": "of 10.00 on average"},
        "one": {"Daily budget": f"shared by {MARKUP!r}", "Spend": "3.00of its group\u2019s 12.00"},
        "office": {"Daily budget": "8.00", "Target": "6.00", "Schedule": "00:00-08:00"},
    }
    screen = {"viewport": {"width": width, "height": 700}}
    with serve(run.monitor) as url, opened(browser, url, **screen) as page:
        expect(names(page)).to_have_count(len(sheet))
        assert not overflows(page)
        for name, facts in expected.items():
            page.goto(f"{url}#campaign={name}")
            expect(page.locator("#campaign-name")).to_have_text(name)
            for label, text in facts.items():
                expect(fact(page, "dialog", label).locator("..")).to_contain_text(text)
            assert page.locator("dialog").evaluate("(box) => box.scrollWidth <= box.clientWidth")


@pytest.mark.parametrize("width", [1280, 340])
def test_it_shows_warnings_as_text_and_goes_back_to_a_past_day(browser, width):
    run = Steered().post(spend=2, times=24).post(spend=3, day=1, unbilled=7)
    run.monitor.readings = Readings(behind_seconds={MARKUP + "long" * 30: 9})
    screen = {"viewport": {"width": width, "height": 700}}
    with serve(run.monitor) as url, opened(browser, url, **screen) as page:
        warnings, spend = page.locator("#warnings li"), chart(page, "main", "Spend against target")
        expect(warnings).to_contain_text(["7.00 were not billed", MARKUP])
        expect(warnings.locator("b")).to_have_text(["Money unbilled", "A partition is behind"])
        expect(fact(page, "#health", "Unbilled")).to_have_text("7.00")
        expect(spend).to_contain_text("Spend3.00")
        assert not overflows(page)

        page.get_by_role("button", name="The day before").click()
        expect(spend).to_contain_text("Spend48.00")
        expect(page.locator("#about")).to_contain_text("2 March 2026")
        expect(fact(page, "#health", "Event time")).to_have_text("3 Mar 01:00")
        names(page).click()
        page.reload()
        expect(fact(page, "dialog", "Spend")).to_have_text("48.00")
        page.keyboard.press("Escape")

        run.monitor.readings = Readings()
        run.post(spend=1, day=0)
        expect(page.locator("#day-figures")).to_contain_text("Spend 49.00")
        expect(warnings).to_have_count(1)
        page.get_by_role("combobox").select_option(label="3 March 2026 (latest)")
        expect(page.locator("#table td.spend")).to_have_text("3.00")
        expect(page).to_have_url(url)
