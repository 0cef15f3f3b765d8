# Only reads, and prints none of the Wi-Fi's names or passwords from its config.
exec 2>/dev/null

section hostname && cat /proc/sys/kernel/hostname
section model && cat /tmp/sysinfo/model
section system && sed -n 's/^PRETTY_NAME=//p' /etc/os-release
section machine && { grep ^DISTRIB_ARCH= /etc/openwrt_release || uname -m; } | sed 's/.*=//'
section kernel && uname -r
section memory && awk '$1 == "MemAvailable:" { print $2 }' /proc/meminfo
section flash && df -Pk /usr/lib | awk 'END { print $4 }'
section connection && echo "$SSH_CONNECTION"
section addresses && ip address
section routes && ip -4 route
section python && python3 -V
section agent && cat /usr/lib/meshtune/VERSION
section config path && echo "$config"
section config && cat "$config"
section config sum && sha256sum <"$config"
if is_follower; then
	section follower && echo "$($follower version)+$(sha256sum <$follower | cut -c 1-7)"
fi

section has
for program in iw uci ubus wifi dropbear meshtune-agent; do has $program && echo $program; done
[ -e /etc/openwrt_release ] && echo openwrt
[ -e /lib/gluon/gluon-version ] && echo Gluon
[ -e /etc/lime_release ] && echo LibreMesh
# Its help lists the types of key that it knows.
dropbearkey 2>&1 | grep -q ed25519 && echo ed25519
[ -e $paused ] && echo paused
[ -e /usr/libexec/meshtune-uninstall ] && echo bundle
[ -e $kept/unfinished ] && echo unfinished
[ -e $saved ] && echo undo
[ -e $saved/plan ] && [ ! -e $saved/confirmed ] && [ "$(uptime_s)" -lt $(($(cat $deadline || echo 0) + 60)) ] && echo retuning
[ -e $saved/plan ] && [ -e $saved/confirmed ] && echo vouching
[ -e $kept ] && echo kept
ls /etc/rc.d/S*meshtune* >/dev/null && echo enabled

section devices
for device in /sys/class/net/*; do
	kind=$(sed -n 's/^DEVTYPE=//p' "$device/uevent")
	for lower in "$device"/lower_*; do
		[ -e "$lower" ] && echo "${device##*/} ${kind:-other} ${lower##*/lower_}"
	done
done
section neighbours && ip neigh
section speeds && grep -H . /sys/class/net/*/speed
for table in /sys/class/net/*/brforward; do
	section "bridge $table"
	for port in "${table%/*}"/brif/*; do echo "$(cat "$port/port_no") ${port##*/}"; done
	hexdump -v -e '16/1 "%02x" "\n"' "$table" | head -n 4000
done
section settings
ubus -t 2 call network.wireless status | awk -F'"' '/^\t"/ { device = $2 } /^\t\t\t\t"ifname":/ { print $4, device }' |
	while read -r name device; do
		echo "$name $device $(uci -q get "wireless.$device.channel" || echo auto) $(uci -q get "wireless.$device.htmode")"
	done
section supplicants && ls /var/run/wpa_supplicant

section iw dev && iw dev
section iw reg && iw reg get
for phy in $(iw dev | grep '^phy#'); do
	section "$phy" && iw "$phy" info
done
for name in $(interfaces); do
	section "stations $name" && iw dev "$name" station dump | grep -E '^Station|(time|signal|avg|plink|interval):'
	section "survey $name" && iw dev "$name" survey dump | grep -B 1 -A 4 'in use'
done
for name in $(mesh_points); do
	section "forwarding $name" && iw dev "$name" get mesh_param mesh_fwding
done
section end
