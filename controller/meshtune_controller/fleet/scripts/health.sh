# Only reads.
exec 2>&1

if has meshtune-agent; then
	section agent && meshtune-agent status --json
elif is_follower; then
	section follower fault && $follower check && section follower
fi
# When it last took an order, by the same clock. An agent gives one every few seconds.
heard=$(cat /var/run/meshtune-follower/heard 2>/dev/null)
[ "$(uptime_s)" -gt $((${heard:--99} + 15)) ] || section driven
section peers
# One that has vanished stays ESTAB for minutes.
for name in $(mesh_points); do iw dev "$name" station dump; done |
	awk '$1 == "inactive" { ms = $3 } /plink:.*ESTAB/ && ms < 5000 { n++ } END { print n + 0 }'
section route && { ip -4 route; ip -6 route; } | grep -c ^default
section ping
next_hop=$(ip -4 route | sed -n 's/^default.* via \([0-9][0-9.]*\) .*/\1/p' | head -n 1)
for _ in ${next_hop:+1 2 3}; do
	ping -c 1 -W 2 "$next_hop" >/dev/null && echo answers && break
done
section end
