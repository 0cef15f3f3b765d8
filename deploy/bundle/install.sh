#!/bin/sh
# Installs or upgrades meshtune on this OpenWrt router. The config and the key are kept.
# With DESTDIR set it installs under that folder, and touches no service.
set -eu

bundle=$(dirname "$(readlink -f "$0")")
root=${DESTDIR:-}
library=$root/usr/lib/meshtune

fail() {
	echo "install: $1" >&2
	exit 1
}

installed() {
	# Either build of these will do.
	case $1 in
	mosquitto-*) command -v mosquitto ;;
	tc-*) command -v tc ;;
	*) if command -v apk; then apk info -e "$1"; else opkg status "$1" | grep ' installed$'; fi ;;
	esac
}

# A hard-float system's loader is ld-musl-armhf. On this one the libraries would load, and then
# pass every number wrongly.
[ ! -e "$root/lib/ld-musl-arm.so.1" ] ||
	fail "this system is soft-float ARM, as bcm53xx and mt7629 are; meshtune needs hard-float"

if [ -z "$root" ]; then
	[ -e /etc/openwrt_release ] || fail "this is not OpenWrt; for Debian see docs/install.md"
	missing=
	while read -r package; do
		installed "$package" >/dev/null 2>&1 || missing="$missing $package"
	done <"$bundle/packages"
	if [ -n "$missing" ]; then
		command -v apk >/dev/null && fail "first run: apk -U add$missing"
		fail "first run: opkg update && opkg install$missing"
	fi
fi

"$bundle/root/usr/bin/meshtune-agent" --help >/dev/null ||
	fail "this bundle does not run here; build one for $(uname -m) and $(python3 -V)"

# The new library is complete before the old one goes, so a full flash loses nothing.
trap 'rm -rf "$library.new"' EXIT
rm -rf "$library.new"
mkdir -p "$root/usr/lib"
echo "Compiling. This takes a minute or two on a router."
python3 -B - "$bundle/root/usr/lib/meshtune" "$library.new" <<'PYTHON' || fail "is the flash full?"
import py_compile, shutil, sys

def copy(source, target):
    if source.endswith(".py"):
        py_compile.compile(source, target + "c", source.removeprefix(sys.argv[1] + "/"), True)
    else:
        shutil.copy(source, target)

shutil.copytree(sys.argv[1], sys.argv[2], symlinks=True, copy_function=copy)
PYTHON

# procd says "Command failed" of a service that is stopped already.
[ -n "$root" ] || [ ! -x /etc/init.d/meshtune ] || /etc/init.d/meshtune stop 2>/dev/null
rm -rf "$library"
mv "$library.new" "$library"
cd "$bundle/root"
find . -path ./usr/lib -prune -o -type f -print | while read -r file; do
	[ "$file" = ./etc/config/meshtune ] && [ -e "$root/$file" ] && continue
	mkdir -p "$root/${file%/*}"
	cp -p "$file" "$root/$file"
done
cp -p "$bundle/uninstall.sh" "$root/usr/libexec/meshtune-uninstall"

if [ -z "$root" ] && [ -x /etc/init.d/rpcd ]; then
	rm -f /tmp/luci-indexcache*
	/etc/init.d/rpcd reload || true
fi
[ -n "$root" ] || /etc/init.d/meshtune enable
if [ ! -e "$root/etc/meshtune/mesh.key" ]; then
	echo "Installed. Copy the mesh's key to /etc/meshtune/mesh.key, or on the first router run:"
	echo "  meshtune-agent keygen /etc/meshtune/mesh.key"
	echo "Then: service meshtune start; meshtune-agent doctor"
else
	[ -n "$root" ] || /etc/init.d/meshtune start
	echo "Installed. Check it with: meshtune-agent doctor"
fi
