# The channels of a plan, as one kind of change for `change.sh`, which comes after this.
#
#   channels   save the config, and note $plan: a line of DEVICE CHANNEL [HTMODE] for each radio
#   tend       for $for_s seconds, forget mesh peers as they leave
#   switch     take the plan in $in_s seconds, as all the others do
#   back       undo it in $in_s seconds, as all the others do
#
# All routers must end on the same plan, though the laptop may vanish while it confirms them one by
# one. So the first confirmation decides. A confirmed router answers pings with a TTL of 200, which
# takes no daemon and no open port, and one whose countdown runs out pings $others before it goes back.
VOUCH_S=3600

save_channels() {
	[ -z "$(uci -q changes wireless)$(uci -q changes network)" ] ||
		fail "it has network settings that are not committed; see uci changes"
	mkdir $saved/configs || return
	for file in wireless gluon lime-node; do
		[ ! -e /etc/config/$file ] || cp -p /etc/config/$file $saved/configs || return
	done
	echo "$others" >$saved/others && echo "$plan" >$saved/plan
}

change_channels() {
	:
}

restart_radios() {
	sync
	while read -r device _; do wifi up "$device" </dev/null 9<&-; done <$saved/plan
}

take_plan() {
	{ on_trial && renew && touch $saved/switched; } || return
	while read -r device channel htmode; do
		sh -c "$script" follower preserve "$device" "$channel" "$htmode" &&
			uci set "wireless.$device.channel=$channel" &&
			{ [ -z "$htmode" ] || uci set "wireless.$device.htmode=$htmode"; }
	done <$saved/plan
	uci commit wireless || uci revert wireless
	restart_radios
}

undo_channels() {
	[ -e $saved/switched ] || return 0
	for file in "$saved"/configs/*; do
		{ cp -p "$file" /etc/config/.meshtune.new && mv /etc/config/.meshtune.new "/etc/config/${file##*/}"; } || return
	done
	restart_radios
	true
}

go_back() {
	! on_trial || undo
}

# later COMMAND
later() {
	(exec >/dev/null 2>&1 9<&- && sleep "$in_s" && lock && "$1") &
}

# Where the kernel does the peering, it keeps the block-ack window of a peer that has left or lost
# power. When that peer is back, the link is ESTAB, and yet its next 2,048 frames are dropped.
forget_departed() {
	names=$(for name in $(mesh_points); do [ -e "/var/run/wpa_supplicant/$name" ] || echo "$name"; done)
	echo "$run" >$scratch.tending
	while [ "$names" ] && holds $scratch.tending "$run" && [ $((for_s -= 1)) -gt 0 ]; do
		for name in $names; do
			for mac in $(iw dev "$name" station dump | awk '
				/^Station/ { mac = $2 } /inactive/ { ms = $3 } /plink:/ { has_closed = $3 == "LISTEN" }
				/authorized:.yes/ && ms > (has_closed ? 500 : 10000) { print mac }'); do
				iw dev "$name" station del "$mac"
			done
		done
		sleep 1
	done
	! holds $scratch.tending "$run" || rm $scratch.tending
}

is_vouched_for() {
	[ -e $saved/switched ] || return
	for _ in 1 2 3; do
		while read -r address; do ping -c 1 -W 2 "$address" </dev/null & done <$saved/others |
			grep -qE 'ttl=(200|1[7-9][0-9])' && return
		sleep 1
	done
	return 1
}

vouch() {
	was=$(grep -H . /proc/sys/net/ipv4/ip_default_ttl /proc/sys/net/ipv6/conf/[!d]*/hop_limit)
	ends_s=$(($(uptime_s) + VOUCH_S))
	while is_ours && ! is_past $ends_s; do
		# Again and again, since a router advertisement sets it back.
		for setting in $was; do echo 200 >"${setting%:*}"; done
		sleep 1
	done
	for setting in $was; do echo "${setting##*:}" >"${setting%:*}"; done
	lock
	! is_ours || forget
}
