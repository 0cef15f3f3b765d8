# A change that undoes itself unless it is confirmed, since a bad one may cut the connection.
#
#   mode, agent, follower, key   save what is there, make that change, and start the countdown
#   set                          change the mode for good, with no trial
#   renew                        start the countdown afresh
#   confirm                      stop the countdown, and keep what was saved
#   decide                       the same, unless another router's countdown may have run out
#   undo                         put back what was saved
#   forget                       drop it
#   settle                       after an interrupted run: forget if it was confirmed, or else undo
#   boot                         the router has started again, before its network and its services

# The wall clock of a router may jump.
renew() {
	echo $(($(uptime_s) + countdown_s)) >$deadline.new && mv $deadline.new $deadline
}

is_ours() {
	holds $saved/run "$run"
}

# holds FILE TEXT. This and `is_past` are asked every second, so they start no program.
holds() {
	line=
	{ read -r line <"$1"; } 2>/dev/null
	[ "$line" = "$2" ]
}

is_past() {
	read -r uptime _ </proc/uptime
	[ "${uptime%.*}" -ge "$1" ]
}

on_trial() {
	is_ours && [ ! -e $saved/confirmed ]
}

gone_back() {
	fail "it has gone back, after a reboot or its countdown"
}

confirm() {
	is_ours || gone_back
	must touch $saved/confirmed
}

forget() {
	rm -rf $saved $scratch $deadline $at_boot
	rmdir $kept 2>/dev/null || true
}

save_mode() {
	cp -p "$config" $saved/config
}

save_follower() {
	cp -p $follower $saved/follower
}

save_key() {
	cp -p "$key_file" $saved/key && echo "$key_file" >$saved/key_file
}

save_agent() {
	files=$(cd "$bundle/root" && find . -path ./usr/lib -prune -o -type f -print)
	printf '%s\n' "$files" ./usr/lib/meshtune ./usr/libexec/meshtune-uninstall |
		grep -vxF ./etc/config/meshtune >$saved/paths
	# The new agent may write its state in a form that the old one cannot read.
	echo ".$state_file" >>$saved/paths
	# shellcheck disable=SC2046
	(cd / && tar -czf $saved/agent $(xargs ls -d <$saved/paths 2>/dev/null)) &&
		touch /usr/lib/meshtune/not-replaced
}

change_mode() {
	write_config && { control meshtune reload || true; }
}

change_key() {
	put "$key_file.new" "$key" && mv "$key_file.new" "$key_file" && control meshtune restart
}

change_follower() {
	install_follower
}

change_agent() {
	sh "$bundle/install.sh" 9<&-
}

# Safe to repeat, after a power cut half way.
undo() {
	if [ ! -e $saved/run ]; then
		: # Nothing was changed.
	elif [ -e $saved/plan ]; then
		undo_channels || return
	elif [ -e $saved/config ]; then
		target=$(readlink -f "$config")
		draft=${target%/*}/.meshtune.new
		{ cp -p $saved/config "$draft" && mv "$draft" "$target"; } || return
		control meshtune reload
	elif [ -e $saved/key ]; then
		target=$(cat $saved/key_file)
		{ cp -p $saved/key "$target.new" && mv "$target.new" "$target"; } || return
		control meshtune restart
	elif [ -e $saved/follower ]; then
		sh $saved/follower install 9<&- || return
	elif [ -e /usr/lib/meshtune/not-replaced ]; then
		rm /usr/lib/meshtune/not-replaced
		control meshtune start
	else
		control meshtune stop
		(cd / && xargs rm -rf <$saved/paths && tar -xzf $saved/agent) || return
		control meshtune start
	fi
	forget
}

count_down() {
	while on_trial; do
		sleep 1
		{ read -r due_s <$deadline && is_past "$due_s"; } || continue
		! is_vouched_for || (lock && confirm)
		lock
		on_trial || break
		logger -t meshtune "a change by meshtune fleet was not confirmed, and is undone"
		undo
		break
	done
	exec 9<&-
	[ ! -e $saved/switched ] || on_trial || ! is_ours || vouch
}

# OpenWrt runs such a file at every boot, until it succeeds.
leave_for_boot() {
	[ ! -e /etc/openwrt_release ] || put $at_boot "step=boot run=$run countdown_s=$countdown_s
$itself"
}

boot() {
	# The others may yet keep their new channels. Twice, though, and these may be why it reboots.
	if [ -e $saved/switched ] && { ! on_trial || mkdir $saved/rebooted; }; then
		renew
		(exec >/dev/null 2>&1 9<&- && count_down) &
		exit 1
	fi
	control() { :; }
	wifi() { :; }
	! on_trial || undo
}

begin() {
	[ ! -e $saved ] || fail "another change is under way"
	[ "$step" != agent ] || add_what_the_bundle_needs
	mkdir -p $saved
	if ! complaint=$("save_$step" 2>&1 && renew && leave_for_boot 2>&1 && echo "$run" 2>&1 >$saved/run); then
		rm -f /usr/lib/meshtune/not-replaced
		forget
		fail "cannot save what it runs now: $complaint"
	fi
	sync
	if ! complaint=$("change_$step" 2>&1); then
		undo >/dev/null 2>&1
		fail "$complaint"
	fi
	rm -rf $scratch
	renew
	(exec >/dev/null 2>&1 9<&- && count_down) &
}

# A package manager may run that file too.
[ "$step" != boot ] || [ ! -e $deadline ] || exit 1
lock
case $step in
mode | agent | follower | key | channels) begin ;;
tend) (exec >/dev/null 2>&1 9<&- && forget_departed) & ;;
switch) if on_trial; then renew && later take_plan; else gone_back; fi ;;
back) if [ -e $saved/switched ]; then later go_back; else must go_back; fi ;;
boot) boot ;;
set) must change_mode ;;
renew) if is_ours; then renew; else gone_back; fi ;;
decide)
	! on_trial || [ $(($(uptime_s) + countdown_s / 2)) -le "$(cat $deadline)" ] ||
		fail "it was not confirmed in time"
	confirm
	;;
confirm) confirm ;;
undo) ! is_ours || must undo ;;
forget) ! is_ours || forget ;;
settle) if [ -e $saved/confirmed ]; then forget; else must undo; fi ;;
esac
