# Listens on other channels, and sends nothing. Each line of $visits is a second's worth of
# INTERFACE:MHZ. No network's name is read.
exec 2>/dev/null

# counters INTERFACE MHZ
counters() {
	cut -d ' ' -f 1 /proc/uptime
	iw dev "$1" survey dump | awk -v mhz="$2" '
		$1 == "frequency:" && (there = $2 + 0 == mhz) { print "Survey data from it" }
		there && /frequency:|channel (active|busy|transmit) time:/'
}

for home in $homes; do
	section "first $home" && counters "${home%:*}" "${home#*:}"
done
count=0
echo "$visits" | while read -r second; do
	for visit in $second; do
		name=${visit%:*} mhz=${visit#*:} count=$((count + 1))
		section "before $visit $count" && counters "$name" "$mhz"
		found=$(iw dev "$name" scan freq "$mhz" flush ap-force passive) || continue
		section "after $visit $count" && counters "$name" "$mhz"
		section "heard $visit $count"
		echo "$found" | grep -E '^BSS|^.(freq|signal):|\* (secondary channel offset|channel width|center freq segment .):'
	done
	sleep 1
done
for home in $homes; do
	section "last $home" && counters "${home%:*}" "${home#*:}"
done
section end
