# The steps of an installation. Each is safe to repeat.

# The bundle depends on the version of Python.
prepare() {
	must mkdir -p $kept
	must touch $kept/unfinished
	# A sysupgrade leaves the config, whose mode the installer would start in.
	[ -z "$config_text" ] || write_config
	has python3 || add_packages python3-light
	section python && python3 -V
}

bundle() {
	add_what_the_bundle_needs
	for folder in $(cd "$bundle/root" && find . -path ./usr/lib -prune -o -type d -print); do
		[ -e "/$folder" ] || echo "/$folder" >>$kept/folders
	done
	must sh "$bundle/install.sh" 9<&-
}

standby() {
	[ -x $follower ] || [ -e $kept/unfinished ] || held=yes
	mkdir -p $scratch
	put $scratch/follower "$script"
	must sh $scratch/follower standby 9<&-
	rm -r $scratch
	# It has let no band move.
	[ -z "$held" ] || must control meshtune restart
}

# The private half is made here, and never leaves. It is RSA, as a small dropbear knows no other.
driver_key() {
	mkdir -p "${ssh_key%/*}"
	[ -z "$afresh" ] || rm -f "$ssh_key"
	if has dropbearkey && has dbclient; then
		[ -s "$ssh_key" ] || must dropbearkey -t rsa -f "$ssh_key"
	else
		[ -s "$ssh_key" ] || must ssh-keygen -t rsa -N '' -f "$ssh_key"
	fi
	section key && { dropbearkey -y -f "$ssh_key" || ssh-keygen -y -f "$ssh_key"; } 2>/dev/null
}

follower() {
	changed=
	if ! is_follower; then
		mkdir -p $kept && touch $kept/unfinished
	elif [ ! -e $kept/unfinished ]; then
		# It keeps its version, which is for `upgrade` to change.
		script=$(cat $follower)
		for key in $keys; do
			grep -qF "$key" /etc/dropbear/authorized_keys || changed=yes
		done
	fi
	if [ -e $kept/unfinished ] || [ -n "$changed" ]; then
		must install_follower
		section changed
	fi
	rm -rf $scratch $kept/unfinished
	rmdir $kept 2>/dev/null
	section host keys
	for file in /etc/dropbear/dropbear_*_host_key; do dropbearkey -y -f "$file" 2>/dev/null; done
	true
}

# secret FILE TEXT
secret() {
	[ -n "$2" ] && [ "$(cat "$1" 2>/dev/null)" != "$2" ] || return 0
	mkdir -p "${1%/*}"
	put "$1.new" "$2" && mv "$1.new" "$1"
	changed=yes
}

configure() {
	changed=
	secret "$key_file" "$key"
	secret "$password_file" "$password"
	secret "$ca_file" "$ca"
	[ -z "$config_text" ] || { write_config && changed=yes; }
	if [ -n "$setup" ]; then
		# shellcheck disable=SC2086
		must meshtune-agent $setup
		must control meshtune enable
	fi
	[ -z "$changed$setup" ] || must control meshtune restart
	rm -f $kept/unfinished
	rmdir $kept 2>/dev/null
	[ -z "$changed" ] || section changed
}

reconfigure() {
	write_config
	must control meshtune restart
}

read_key() {
	section key && cat "$key_file" 2>/dev/null
	true
}

doctor() {
	section report && meshtune-agent doctor 2>&1
	section status && echo $?
}

case $step in read_key | doctor) ;; *) lock ;; esac
$step
