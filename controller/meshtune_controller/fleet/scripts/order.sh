# Gives this router's agent a command, signed here with its own library and key.

# order KIND VALUES: one of `core.commands`, and its fields as a JSON list.
order() {
	python=$(sed -n '1s/^#!\(.*python.*\)/\1/p' "$(command -v meshtune-agent)")
	PYTHONPATH=/usr/lib/meshtune ${python:-python3} -B - "$config" "$@" <<'PYTHON' || exit
import json, pathlib, sys
from meshtune_agent.config.file import read_config
from meshtune_agent.config.keys import read_keys
from meshtune_agent.control.commands import sign
from meshtune_agent.control.console import ask_agent, local_port, local_tls
from meshtune_agent.core import commands

config = read_config(pathlib.Path(sys.argv[1]))
command = getattr(commands, sys.argv[2])(*json.loads(sys.argv[3]))

def ask(request):
    return ask_agent("127.0.0.1", local_port(config.broker), request, local_tls(config.broker))

status = ask({"ask": "status"})["status"]
sys.exit(ask(sign(command, status, read_keys(config.key_file)[0], "meshtune fleet"))["refusal"])
PYTHON
}

case $step in
pause)
	must mkdir -p "${paused%/*}"
	must touch $paused
	order Pause '[true]'
	;;
resume)
	[ -z "$reload" ] || control meshtune reload
	order Pause '[false]'
	rm $paused
	;;
move) order MoveBand "$move" ;;
esac
