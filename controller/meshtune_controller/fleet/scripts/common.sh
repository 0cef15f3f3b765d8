# Goes before each of the other scripts, and after the variables that `meshtune fleet` sets.
PATH=$PATH:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
# What fleet keeps on a router. A sysupgrade wipes it, together with all that it is about.
kept=/usr/lib/meshtune-fleet
# In RAM.
scratch=/var/run/meshtune-fleet
# Of a change on trial.
saved=$kept/undo
deadline=$scratch.deadline
at_boot=/etc/uci-defaults/meshtune-fleet
# An upgrade has paused the agent, and not the operator.
paused=/etc/meshtune/paused-by-fleet
follower=/usr/sbin/meshtune-follower
config=/etc/meshtune/agent.toml
[ ! -e /etc/config/meshtune ] || config=/etc/config/meshtune

section() {
	printf '\n%s %s\n' "$mark" "$*"
}

fail() {
	echo "$*" >&2
	exit 1
}

has() {
	command -v "$1" >/dev/null
}

uptime_s() {
	cut -d . -f 1 /proc/uptime
}

# Silent unless it fails. A command that writes nothing to the connection can outlive it.
must() {
	said=$("$@" 2>&1) || fail "${said:-$1 failed}"
}

# One change at a time: that of a run which was interrupted may still be under way.
lock() {
	[ -w /usr/lib ] || fail "this takes root; see --user"
	trap '' HUP
	exec 9</usr/lib
	flock 9
}

# A here-document, so that the text is no program's argument.
put() {
	(umask 077 && cat >"$1") <<-EOF || fail "cannot write $1; is the flash full?"
		$2
	EOF
}

# control SERVICE ACTION
control() {
	if [ -e /etc/openwrt_release ]; then "/etc/init.d/$1" "$2"; else systemctl "$2" "$1"; fi 9<&-
}

interfaces() {
	iw dev | awk '$1 == "Interface" { print $2 }'
}

mesh_points() {
	iw dev | awk '$1 == "Interface" { name = $2 } /^[ \t]*type mesh point/ { print name }'
}

# One that stands by beside an agent has no keys.
is_follower() {
	[ -x $follower ] && grep -qs ' meshtune-follower$' /etc/dropbear/authorized_keys
}

packages() {
	if has apk; then apk info; else opkg list-installed | cut -d ' ' -f 1; fi
}

# Notes all that comes with them, for `uninstall`.
add_packages() {
	before=$(packages)
	# opkg lists none while another has its lock, and the whole system would then count as ours.
	[ -n "$before" ] || fail "cannot list its packages; is opkg or apk at work there?"
	if has apk; then
		said=$(apk -U add "$@" 2>&1)
	else
		# One feed of several may be down.
		said=$(opkg update 2>&1; opkg install "$@" 2>&1)
	fi
	status=$?
	mkdir -p $kept
	packages | grep -vxF "$before" >>$kept/packages
	[ $status = 0 ] || fail "cannot install $*: does it reach its feeds? $(echo "$said" | tail -n 1)"
}

# Replaces the config with $config_text, unless somebody has edited it since it had $config_sum.
write_config() {
	[ "$(sha256sum <"$config")" = "$config_sum" ] || fail "$config has just been edited; run it again"
	target=$(readlink -f "$config")
	draft=${target%/*}/.meshtune.new
	cp -p "$target" "$draft"
	put "$draft" "$config_text"
	if has meshtune-agent && ! said=$(meshtune-agent check --config "$draft" 2>&1); then
		rm "$draft"
		fail "its agent refuses the new config: ${said##*.meshtune.new: }"
	fi
	mv "$draft" "$target"
}

# The bundle that has been unpacked in $scratch. Its installer takes either build of two packages.
add_what_the_bundle_needs() {
	trap 'rm -rf $scratch' EXIT
	bundle=$(echo $scratch/meshtune-*)
	[ -e "$bundle/install.sh" ] || fail "the bundle did not arrive; run it again"
	missing=$(grep -vxF "$(packages)" "$bundle/packages")
	! has tc || missing=$(echo "$missing" | grep -v ^tc-)
	if has mosquitto; then
		missing=$(echo "$missing" | grep -v ^mosquitto-)
	else
		# The feed starts a broker of its own, which the agent does not use.
		trap 'rm -rf $scratch; { control mosquitto stop; control mosquitto disable; } >/dev/null 2>&1' EXIT
	fi
	# shellcheck disable=SC2086
	[ -z "$missing" ] || add_packages $missing
}

# The follower in $script, which may be driven with $keys as well as with those that it has.
install_follower() {
	mkdir -p $scratch
	put $scratch/follower "$script"
	{
		echo "$keys"
		grep ' meshtune-follower$' /etc/dropbear/authorized_keys |
			grep -oE '(ssh|ecdsa)-[a-z0-9-]* [^ ]*'
	} 2>/dev/null | grep . | sort -u | sh $scratch/follower install 9<&-
}
