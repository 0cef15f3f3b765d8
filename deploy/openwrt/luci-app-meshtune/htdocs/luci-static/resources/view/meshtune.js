'use strict';
'require dom';
'require form';
'require poll';
'require rpc';
'require ui';
'require view';

/* E() takes a lone string for HTML. Names come from other routers, so children go in an array. */

/* Each look starts Python on the router. An agent that does not answer may be starting. */
const POLL_S = 30, RETRY_S = 10;

function method(name, ...params) {
	return rpc.declare({ object: 'meshtune', method: name, params: params, reject: true });
}

const call = {
	status: method('status'),
	configure: method('configure', 'mode', 'quiet_hours', 'approve'),
	approve: method('approve', 'plans'),
	reject: method('reject', 'plans'),
	undo: method('undo')
};

const DONE = { approve: _('Approved.'), reject: _('Rejected.'), undo: _('The radios are going back.') };

const OUTCOMES = {
	advised: _('Would move'),
	begun: _('Under way'),
	moved: _('Moved'),
	vetoed: _('Vetoed'),
	failed: _('Rolled back'),
	undone: _('Undone')
};

function figure(value, unit, digits) {
	return value == null ? '-' : value.toFixed(digits || 0) + unit;
}

function percent(share) {
	return figure(share == null ? null : 100 * share, '%');
}

function mbps(value) {
	return figure(value, ' Mbit/s', 1);
}

function duration(seconds) {
	return '%t'.format(Math.round(seconds));
}

function table(titles, rows, placeholder) {
	const cells = (row) => row.map((cell, column) =>
		E('td', { 'class': 'td left', 'data-title': titles[column] }, [ cell ]));

	return E('table', { 'class': 'table' }, [
		E('tr', { 'class': 'tr table-titles' }, titles.map((title) =>
			E('th', { 'class': 'th left' }, [ title ]))),
		...rows.map((row) => E('tr', { 'class': 'tr' }, cells(row))),
		rows.length ? '' : E('tr', { 'class': 'tr placeholder' }, [
			E('td', { 'class': 'td' }, [ E('em', {}, [ placeholder ]) ])
		])
	]);
}

function section(name, title, ...children) {
	return E('div', { 'class': 'cbi-section', 'id': 'meshtune-' + name }, [
		E('h3', {}, [ title ]), ...children
	]);
}

function warning(text) {
	return E('div', { 'class': 'alert-message warning' }, [ text ]);
}

function summary(status) {
	const facts = [
		_('%s is in mode %s.').format(status.router, status.mode),
		status.on_trial ? _('The mode is on trial, and is undone if it cuts this router off.') : '',
		_('The agent has run for %s.').format(duration(status.uptime_s))
	];
	const faults = [
		status.paused && _('Tuning is paused.'),
		status.standing_aside && _('Standing aside: %s').format(status.standing_aside),
		status.gateway && !status.gateway.up && _('The uplink is down.'),
		status.other_versions?.length && _('These neighbours run another version: %s')
			.format(status.other_versions.join(', '))
	];

	return E('div', { 'id': 'meshtune-summary' }, [
		E('p', {}, [ facts.join(' ') ]), ...faults.filter(Boolean).map(warning)
	]);
}

function radios(status) {
	const state = (radio) =>
		radio.retuning ? _('Retuning') :
		!radio.up ? _('Down') :
		radio.pinned ? _('Pinned to channel %d').format(radio.pinned) :
		radio.moves_with_band ? _('Moves with its whole band') :
		radio.stays ? _('Stays: %s').format(radio.stays) : _('Free to move');

	return section('radios', _('Radios'), table(
		[ _('Interface'), _('Channel'), _('Power'), _('Busy'), _('Own airtime'), _('State') ],
		status.radios.map((radio) => [
			radio.interface, radio.label, figure(radio.power_dbm, ' dBm'),
			percent(radio.busy), percent(radio.airtime), state(radio)
		]),
		_('No mesh radio')));
}

function neighbours(status) {
	return section('neighbours', _('Neighbours'), table(
		[ _('Router'), _('Interface'), _('Channel'), _('Signal'), _('Link rate'), _('Traffic') ],
		status.links.map((link) => [
			link.neighbour, link.interface, link.label, figure(link.signal_dbm, ' dBm'),
			mbps(link.rate_mbps), mbps(link.mbps)
		]),
		_('No neighbour with an agent')));
}

return view.extend({
	load() {
		return call.status();
	},

	render(report) {
		this.live = E('div');
		this.show(report);
		poll.add(() => this.isDue() ? this.refresh() : Promise.resolve());

		return Promise.resolve(report.settings ? this.renderSettings(report.settings) : '')
			.then((settings) => E('div', {}, [ E('h2', {}, [ _('Meshtune') ]), this.live, settings ]));
	},

	isDue() {
		return !document.hidden && Date.now() >= this.dueAt;
	},

	refresh() {
		return call.status().catch((error) => ({ error: error.message }))
			.then((report) => this.show(report));
	},

	show(report) {
		const status = report.status;

		this.dueAt = Date.now() + 1000 * (status ? POLL_S : RETRY_S);
		dom.content(this.live, status ? [
			summary(status), this.renderPlans(status.plans), radios(status), neighbours(status),
			this.renderMoves(report.moves)
		] : [ warning(report.error) ]);
	},

	button(style, title, handler, ...args) {
		return E('button', {
			'class': 'btn cbi-button cbi-button-' + style,
			'disabled': L.hasViewPermission() ? null : '',
			'click': ui.createHandlerFn(this, handler, ...args)
		}, [ title ]);
	},

	renderPlans(plans) {
		const change = (each) => E('div', {}, [
			'%s %s: %s → %s'.format(each.router, each.interface, each.was, each.channel)
		]);
		const ids = plans.map((plan) => plan.id);

		return section('plans', _('Waiting plans'), table(
			[ _('Change'), _('Routers'), _('Why'), _('Gain'), _('Outage'), _('Waits for') ],
			plans.map((plan) => [
				E('div', {}, plan.changes.map(change)), String(plan.routers), plan.why,
				mbps(plan.gain_mbps), figure(plan.cut_s, ' s', 1), plan.waits_for
			]),
			_('No plan waits at this router')),
		plans.some((plan) => plan.needs_approval) ? E('p', { 'class': 'right' }, [
			this.button('negative', _('Reject'), 'handleCommand', 'reject', [ ids ]), ' ',
			this.button('positive', _('Approve'), 'handleCommand', 'approve', [ ids ])
		]) : '');
	},

	renderMoves(moves) {
		const gain = (move) =>
			move.gained_mbps != null ? mbps(move.gained_mbps) :
			move.gain_mbps != null ? _('%s expected').format(mbps(move.gain_mbps)) : '-';

		return section('moves', _('Last moves'), table(
			[ _('When'), _('Change'), _('Outcome'), _('Why'), _('Gain'), _('Outage') ],
			moves.map((move) => [
				_('%s ago').format(duration(move.age_s)),
				'%s: %s → %s'.format(move.interface, move.was, move.channel),
				OUTCOMES[move.outcome], move.why, gain(move), figure(move.cut_s, ' s', 1)
			]),
			_('None since the agent started')),
		moves.some((move) => move.outcome == 'moved') ? E('p', { 'class': 'right' }, [
			this.button('negative', _('Undo…'), 'handleUndo')
		]) : '');
	},

	renderSettings(settings) {
		this.map = new form.JSONMap({ agent: {
			mode: settings.mode,
			quiet_hours: settings.quiet_hours,
			approve: settings.approve ? '1' : '0'
		} });
		this.map.readonly = !L.hasViewPermission();

		const s = this.map.section(form.NamedSection, 'agent', 'agent', _('Settings'));

		this.mode = s.option(form.ListValue, 'mode', _('Mode'),
			_('Observe changes nothing. Radios tunes channels and power. Full also sets routes and rate limits.'));
		this.mode.value('observe', _('Observe'));
		this.mode.value('radios', _('Radios'));
		this.mode.value('full', _('Full'));

		this.quietHours = s.option(form.Value, 'quiet_hours', _('Quiet hours'),
			_('Local time in which an idle mesh may make moves that people would notice, such as 02:00-05:00.'));

		this.approve = s.option(form.Flag, 'approve', _('Ask first'),
			_('Plans wait for your approval. Flight from radar does not.'));

		return this.map.render();
	},

	handleCommand(name, args) {
		ui.hideModal();

		return call[name](...args).then((answer) => {
			ui.addNotification(null, E('p', {}, [ answer.error ?? DONE[name] ?? answer.said ]),
				answer.error ? 'danger' : 'info');

			return this.refresh();
		});
	},

	handleUndo() {
		ui.showModal(_('Undo the last move'), [
			E('p', {}, [ _('The radios of this router\'s last plan go back, which cuts their links for a moment.') ]),
			E('div', { 'class': 'right' }, [
				E('button', { 'class': 'btn', 'click': ui.hideModal }, [ _('Cancel') ]), ' ',
				this.button('negative', _('Undo'), 'handleCommand', 'undo', [])
			])
		]);
	},

	/* Not through LuCI's uci: whoever may write this config could name a program to run as root. */
	handleSave() {
		return this.map && this.handleCommand('configure', [
			this.mode.formvalue('agent'),
			this.quietHours.formvalue('agent').trim(),
			this.approve.formvalue('agent') == '1'
		]);
	},

	handleSaveApply: null,
	handleReset: null
});
