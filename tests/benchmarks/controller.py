"""Feeds one controller the telemetry of many routers, each on a connection of its own.

The routers are the agent's real feed and journal around made-up figures. They, the broker, the
controller and the browser all share this machine.
"""

import argparse
import asyncio
import math
import multiprocessing
import os
import random
import re
import resource
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.controller.monitor import lane, rig
from tests.controller.web.browser import launch

INTERVAL_S = 10.0
BURST = 5
DRAWN = """async () => {
    do await new Promise(requestAnimationFrame); while (document.body.dataset.state !== "live");
    await new Promise(requestAnimationFrame);
}"""


def reporter(config, number, count):
    side = math.isqrt(count)
    x, y = number % side, number // side
    around = [(x + dx, y + dy) for dx in (-1, 0, 1) for dy in (-1, 0, 1) if dx or dy]
    near = [f"r{v * side + u}" for u, v in around if 0 <= u < side and 0 <= v * side + u < count]
    channels = [36, *random.sample(rig.CHANNELS[1:], 3)]
    # Each goes toward the gateway in the middle of its block of 25.
    to_x, to_y = (n + (n % 5 < 2) - (n % 5 > 2) for n in (x, y))
    ahead, is_gateway = f"r{to_y * side + to_x}", x % 5 == y % 5 == 2
    others = [name for name in near if name != ahead]
    links = [rig.link(n, c, share=0, onward=0) for n, c in zip(others, channels[2:], strict=False)]
    return rig.Reporter(
        config,
        f"r{number}",
        INTERVAL_S,
        agent_version="0.1.0",
        radios=lane.radios(*channels[::-1], busy=0.95, dropped=random.choice([0] * 19 + [0.4])),
        links=links if is_gateway else [lane.onward(ahead, 36), *links],
        clients=lane.clients(1.0, 4.0),
        heard_s=dict.fromkeys(near, 1),
        foreign=dict.fromkeys(channels, 0.0),
        foreign_age_s=dict.fromkeys(channels, 1),
        neighbours=dict.fromkeys(near, 95.0),
        gateway=rig.uplink() if is_gateway else None,
    )


async def report(config, count, seconds, pipe):
    """Each router moves a link every half minute or so, and half-way all log a burst at once."""
    routers = [reporter(config, number, count) for number in range(count)]
    tasks = []
    for router in routers:
        tasks.append(asyncio.create_task(router.feed.run()))
        await asyncio.sleep(INTERVAL_S / count)
    pipe.send("connected")
    for tick in range(10 * seconds):
        await asyncio.sleep(0.1)
        bursting = routers * BURST * (tick == 5 * seconds)
        for router in random.sample(routers, math.ceil(count / 300)) + bursting:
            router.log("link moved", interface="mesh1", channel=44, was=40, why="it is quieter")
    # All finish what they are sending, and then fall silent with their connections open.
    await asyncio.sleep(3)
    for router in routers:
        router.feed._interval_s, router.feed._report = 3600, lambda _: asyncio.sleep(0)
    await asyncio.sleep(3)
    pipe.send((sum(r.statuses for r in routers), sum(r.journal.newest for r in routers)))
    await asyncio.to_thread(pipe.recv)
    os._exit(0)


def timed(work, controller):
    """Seconds by the clock, and of CPU: what `work` returns, plus the controller's meanwhile."""
    began, (before_s, _) = time.monotonic(), usage(controller)
    cpu_s = work()
    return time.monotonic() - began, cpu_s + usage(controller)[0] - before_s


def run_status(url):
    process = subprocess.Popen(
        [*rig.MESHTUNE, "status", "--controller", url], stdout=subprocess.DEVNULL
    )
    _, process.returncode, used = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return used.ru_utime + used.ru_stime


def fetch_overview(url, ago_s=None):
    began = time.process_time()
    query = f"?at={time.time() - ago_s}" if ago_s else ""
    assert rig.fetch(f"{url}/api/overview{query}")[0] == 200
    return time.process_time() - began


def open_page(page, url):
    tools = page.context.new_cdp_session(page)
    tools.send("Network.enable")
    tools.send("Network.setCacheDisabled", {"cacheDisabled": True})
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})
    page.goto(url)
    page.evaluate(DRAWN)
    return next(
        m["value"]
        for m in tools.send("Performance.getMetrics")["metrics"]
        if m["name"] == "TaskDuration"
    )


def measure(controller, window, pipe, count):
    times = {
        "meshtune status": [],
        "the page's data": [],
        "the same, of a moment ago": [],
        "the page, from no cache until drawn": [],
    }
    of_status, of_data, of_past, of_page = times.values()
    rig.until(lambda: len(controller.routers()) == count, 60)
    while not pipe.poll(2):
        of_status.append(timed(partial(run_status, controller.url), controller))
        of_data.append(timed(partial(fetch_overview, controller.url), controller))
        of_past.append(timed(partial(fetch_overview, controller.url, 5), controller))
        with window.new_page() as page:
            time.sleep(1)
            of_page.append(timed(partial(open_page, page, controller.url), controller))
    return times


def usage(controller):
    fields = Path(f"/proc/{controller.process.pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * resource.getpagesize() / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", type=int, default=2000)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--screenshot", type=Path, metavar="FILE")
    args = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2 * args.routers + 1000), most))
    with tempfile.TemporaryDirectory() as folder, rig.RunningController(Path(folder)) as controller:
        rig.until(lambda: controller.api("overview")["connected"])
        pipe, theirs = multiprocessing.Pipe()
        work = (controller.way_in(), args.routers, args.seconds, theirs)
        mesh = multiprocessing.Process(target=lambda: asyncio.run(report(*work)), daemon=True)
        mesh.start()
        with sync_playwright() as playwright:
            browser = launch(playwright)
            # A new window costs Chromium more than the page does, so each visit is a tab of one.
            window = browser.new_context(viewport={"width": 1440, "height": 900})
            blank = window.new_page()
            pipe.recv()
            began, (cpu_before_s, _) = time.monotonic(), usage(controller)
            times = measure(controller, window, pipe, args.routers)
            cpu_s, mib = usage(controller)
            if args.screenshot:
                open_page(blank, controller.url)
                blank.screenshot(path=args.screenshot)
            share = (cpu_s - cpu_before_s) / (time.monotonic() - began)
        statuses, events = pipe.recv()
        metrics = rig.fetch(f"{controller.url}/metrics")[1]
        received = int(re.search(r'messages_total\{kind="status"\} (\d+)', metrics)[1])
        stored = len(controller.events("event=link+moved"))
        pipe.send("done")
    print(f"{args.routers} routers for {args.seconds} s; load average {os.getloadavg()[0]:.1f}")
    print(f"statuses: {statuses} sent, {received} received")
    print(f"events: {events} logged, {stored} stored")
    for name, each in times.items():
        print(f"{name}, {len(each)} times:")
        for kind, seconds in zip(
            ("by the clock", "CPU time"), zip(*each, strict=True), strict=True
        ):
            print(f"  {kind}: median {statistics.median(seconds):.2f} s, most {max(seconds):.2f} s")
    print(f"the controller: {share:.0%} of a core, {mib:.0f} MiB")
    raise SystemExit((statuses, events) != (received, stored))


if __name__ == "__main__":
    main()
