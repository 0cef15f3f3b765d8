"""What a scenario may say, and yet its writer is unlikely to have meant."""

from collections import Counter

from meshtune_agent.core.channel import Channel
from meshtune_controller.channel_plan import to_text, tuning_text
from meshtune_controller.radio_plan import plan_radios
from meshtune_controller.scenario import Scenario

_NAMED = 3
UNHEARD = (
    "this knows nothing of the neighbours' networks, and takes every channel for clear; "
    "`meshtune fleet survey --listen` finds them"
)


def oddities(scenario: Scenario) -> list[str]:
    plans = plan_radios(scenario)
    unsaid = ((each.id, plans[each.id]) for each in scenario.routers if not each.start_channels)
    anchors = {
        name: radios[0].channel.subchannel for name, radios in unsaid if radios and radios[0].meshes
    }
    starts = Counter(anchors.values())
    anchor = (
        scenario.channels[0]
        if scenario.channels[0] in starts
        else max(starts, key=starts.__getitem__, default=0)
    )
    used = [Channel.of(number) for number in scenario.channels]
    pairs = Counter(f"{link.a} to {link.b}" for link in scenario.links)
    findings = {
        f"routers meet on their anchors, and these cannot use channel {to_text(anchor)}": [
            name for name, start in anchors.items() if start != anchor
        ],
        "interferers do little or nothing on channels that the mesh does not use": sorted(
            {
                str(to_text(each.channel))
                for each in scenario.interferers
                if not any(map(Channel.of(each.channel).overlaps, used))
            }
        ),
        "a WDS station starts on its parent's channel, and not on its own start_channels": [
            router.id
            for router in scenario.routers
            if (said := router.start_channels)
            and any(tuning_text(each.channel) != said[each.number] for each in plans[router.id])
        ],
        "of a link that is listed twice, the stronger signal counts": [
            pair for pair, count in pairs.items() if count > 1
        ],
    }
    return [UNHEARD] * (scenario.listened is False) + [
        f"{what}: {', '.join(which[:_NAMED])}{', ...' * (len(which) > _NAMED)}"
        for what, which in findings.items()
        if which
    ]
