#!/bin/sh
# Removes meshtune. The config and the key stay, unless the argument is --purge.
set -eu

root=${DESTDIR:-}
case ${1:-} in
"" | --purge) ;;
*) echo "usage: $0 [--purge]" >&2 && exit 2 ;;
esac

if [ -z "$root" ] && [ -x /etc/init.d/meshtune ]; then
	/etc/init.d/meshtune stop 2>/dev/null
	/etc/init.d/meshtune disable
fi
rm -rf "$root/usr/lib/meshtune"
rm -f "$root/usr/bin/meshtune-agent" "$root/etc/init.d/meshtune" \
	"$root/usr/libexec/meshtune-start" "$root/usr/libexec/meshtune-uninstall" \
	"$root/usr/share/nftables.d/chain-pre/input/30-meshtune.nft" \
	"$root/var/run/meshtune/firewall.nft" \
	"$root/usr/libexec/rpcd/meshtune" "$root/usr/share/rpcd/acl.d/luci-app-meshtune.json" \
	"$root/usr/share/luci/menu.d/luci-app-meshtune.json" "$root/www/luci-static/resources/view/meshtune.js"
if [ -z "$root" ] && [ -x /etc/init.d/rpcd ]; then
	rm -f /tmp/luci-indexcache*
	/etc/init.d/rpcd reload || true
fi
if [ "${1:-}" = --purge ]; then
	rm -rf "$root/etc/meshtune" "$root/etc/config/meshtune" "$root/lib/upgrade/keep.d/meshtune"
fi
if [ -z "$root" ] && nft list table inet fw4 >/dev/null 2>&1; then
	fw4 -q reload
fi
echo "Removed. The feed packages that it needed are still installed."
