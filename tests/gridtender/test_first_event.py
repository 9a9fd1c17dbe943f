"""An admin goes from an empty installation to a scheduled event, in a browser."""

from datetime import UTC, datetime, timedelta

import pandapower
import pandapower.networks
import pytest
from playwright.sync_api import expect

from tests.processes import sign_in

CUSTOMERS = """\
Site,Customer name,Bus,Max reduction kW,Price per kWh,Nominated kW
0001,Bakery,17,40,0.06,60
0002,<script>Home 1</script>,16,30,0.07,40
0003,Campus,21,80,0.01,90
"""


@pytest.mark.long
def test_from_an_empty_installation_to_a_scheduled_event(gridtender, page, tmp_path):
    def step(title):
        page.get_by_role("link", name="Overview").click()
        page.get_by_role("link", name=title).click()

    def submit(button, **typed):
        for name, value in typed.items():
            page.locator(f"main [name={name}]").fill(value)
        page.locator("main").get_by_role("button", name=button, exact=True).click()

    pandapower.to_json(pandapower.networks.case33bw(), str(tmp_path / "feeder.json"))
    (tmp_path / "customers.csv").write_text(CUSTOMERS)
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    readings = [
        f"0001,{(hour - timedelta(hours=back)).isoformat()},60" for back in range(48, 0, -1)
    ]
    (tmp_path / "readings.csv").write_text("\n".join(["site,start,power_kw", *readings]))
    server = gridtender.start("serve")
    sign_in(page, server["url"], server["admin"])

    step("Create a portfolio")
    page.get_by_label("Time zone").select_option("Europe/Amsterdam")
    submit("Save", name="Valley")

    step("Upload the network")
    page.locator("main [name=file]").set_input_files(tmp_path / "feeder.json")
    submit("Import", name="Feeder")

    step("Import your customers")
    page.locator("main [name=file]").set_input_files(tmp_path / "customers.csv")
    submit("Preview")
    submit("Import")
    expect(page.get_by_role("link", name="<script>Home 1</script>").first).to_be_visible()

    step("Import meter readings")
    page.locator("main [name=files]").set_input_files(tmp_path / "readings.csv")
    page.locator("main button.primary").click()
    page.get_by_role("button", name="Import", exact=True).click(timeout=90_000)
    expect(page.get_by_text("Stored:")).to_be_visible(timeout=90_000)

    step("Issue a gateway token")
    submit("Issue token", name="All gateways")
    step("Add the DSO")
    submit("Save", name="North grid")
    step("Enter the DSO's contract")
    page.get_by_label("Policy").select_option("cheapest")
    submit("Save", price_tiers="0: 120")
    step("Name a congestion point")
    submit("Save", reference="main-branch", element_index="99")
    expect(page.locator(".errorlist")).to_contain_text("99")
    submit("Save", element_index="5")
    step("Issue the DSO's token")
    submit("Issue token", name="North grid's system")
    token = page.locator(".secret").inner_text()

    step("Run a test event")
    submit("Send the request", reference="first", power_kw="50")

    page.get_by_role("link", name="API docs").click()
    page.get_by_role("button", name="Authorize").first.click()
    page.locator(".modal-ux input").fill(token)
    page.locator(".modal-ux button.authorize").click()
    page.locator(".modal-ux .btn-done").click()
    page.get_by_role("link", name="congestion-requests", exact=True).click()
    page.locator("#operations-congestion-requests-congestion_requests_list").click()
    page.get_by_role("button", name="Try it out").click()
    with page.expect_response("**/congestion-requests/") as answer:
        page.get_by_role("button", name="Execute").click()
    assert answer.value.json()["results"][0]["power_kw"] == -50

    page.get_by_role("search").get_by_role("searchbox").fill("first")
    page.keyboard.press("Enter")
    page.get_by_role("link", name="first").click()
    expect(page.get_by_text("Scheduled").first).to_be_visible(timeout=90_000)
    # The campus is the cheapest, but it is on another branch.
    expect(page.locator("main").get_by_role("link", name="0003")).to_have_count(0)
    page.locator("main").get_by_role("link", name="0001").click()
    expect(page.get_by_role("link", name="first")).to_be_visible()

    page.get_by_role("link", name="Administration").click()
    page.get_by_role("link", name="Django admin").click()
    page.get_by_role("link", name="Sites", exact=True).click()
    page.get_by_role("link", name="0001").click()
    page.locator("[name=name]").fill("High street")
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator(".messagelist")).to_contain_text("High street")
