# Takes off all that `install` put on. Safe to repeat.
lock
[ ! -e $saved/plan ] || [ -e $saved/confirmed ] || fail "it has channels on trial; try again in a few minutes"
# First, or a countdown would bring the agent back.
rm -rf $saved $scratch $deadline $at_boot
[ ! -x $follower ] || must $follower uninstall 9<&-
[ ! -x /usr/libexec/meshtune-uninstall ] || must /usr/libexec/meshtune-uninstall --purge 9<&-
# What a sysupgrade or an interrupted installation leaves.
rm -rf /etc/meshtune /etc/config/meshtune /lib/upgrade/keep.d/meshtune /var/run/meshtune \
	/usr/lib/meshtune /usr/lib/meshtune.new

ours() {
	packages | grep -xF "$(cat $kept/packages)"
}

if [ -s $kept/packages ]; then
	# A package goes only once nothing depends on it, so one that the operator has built on stays.
	while left=$(ours); do
		# shellcheck disable=SC2086
		if has apk; then apk del $left; else opkg remove $left; fi >/dev/null 2>&1 9<&-
		[ "$(ours)" != "$left" ] || break
	done
	stay=$(ours)
fi
[ ! -e $kept/folders ] || sort -r $kept/folders | xargs rmdir 2>/dev/null
rm -rf $kept
section packages && echo "$stay"
