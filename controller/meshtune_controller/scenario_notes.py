"""What a scenario may say, and yet its writer is unlikely to have meant."""

from collections import Counter

from meshtune_controller.scenario import Scenario

_NAMED = 3


def oddities(scenario: Scenario) -> list[str]:
    anchor = scenario.channels[0]
    pairs = Counter(" and ".join(sorted((link.a, link.b))) for link in scenario.links)
    findings = {
        f"a router's first radio is its anchor, and these cannot use channel {anchor}": [
            router.id
            for router in scenario.routers
            if router.radio_channels and anchor not in router.radio_channels[0]
        ],
        "interferers do nothing on channels that the mesh does not use": sorted(
            {str(i.channel) for i in scenario.interferers if i.channel not in scenario.channels}
        ),
        "of a link that is listed twice, the stronger signal counts": [
            pair for pair, count in pairs.items() if count > 1
        ],
    }
    return [
        f"{what}: {', '.join(which[:_NAMED])}{', ...' * (len(which) > _NAMED)}"
        for what, which in findings.items()
        if which
    ]
