"""The history's schema. Each script takes it from the version that is its index to the next."""

MIGRATIONS = (
    """
    CREATE TABLE routers (name TEXT PRIMARY KEY, heard_at REAL NOT NULL, status TEXT NOT NULL);
    CREATE TABLE runs (
        router TEXT, boot TEXT, through INTEGER NOT NULL, heard_at REAL NOT NULL,
        PRIMARY KEY (router, boot)
    ) WITHOUT ROWID;
    CREATE TABLE events (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time REAL NOT NULL, router TEXT NOT NULL,
        level INTEGER NOT NULL, event TEXT NOT NULL, fields TEXT NOT NULL,
        boot TEXT, serial INTEGER, UNIQUE (router, boot, serial)
    );
    CREATE INDEX events_by_time ON events (time);
    CREATE INDEX events_by_router ON events (router, time);
    CREATE INDEX events_by_kind ON events (event, time);
    CREATE INDEX faults_by_time ON events (time) WHERE level >= 2;
    CREATE TABLE samples (
        router TEXT NOT NULL, tier INTEGER NOT NULL, time REAL NOT NULL, tuning INTEGER NOT NULL,
        demand_mbps REAL NOT NULL, capacity_mbps REAL NOT NULL, strained INTEGER NOT NULL,
        uplink_mbps REAL, uplink_use REAL, radios TEXT NOT NULL
    );
    CREATE INDEX samples_by_router ON samples (router, tier, time);
    CREATE INDEX samples_by_age ON samples (tier, time);
    """,
    # A sample was one instant, kept in place of those around it. It now stands for a stretch of
    # time, so each old one takes the time until the next. The router '' is the whole mesh.
    """
    ALTER TABLE routers ADD COLUMN earlier_moves INTEGER NOT NULL DEFAULT 0;

    CREATE TABLE peers (
        router TEXT, time REAL, event INTEGER, PRIMARY KEY (router, time, event)
    ) WITHOUT ROWID;
    CREATE INDEX peers_by_event ON peers (event);
    CREATE TRIGGER peers_go_too AFTER DELETE ON events
        BEGIN DELETE FROM peers WHERE event = old.id; END;
    CREATE VIEW named_peers AS
        SELECT peer.value AS router, events.time, events.id AS event
        FROM events, json_each(iif(json_valid(fields), fields, '{}'), '$.peers') AS peer
        WHERE peer.type = 'text' AND peer.value != events.router
        UNION ALL SELECT json_extract(fields, '$.follower'), time, id FROM events
        WHERE json_type(iif(json_valid(fields), fields, '{}'), '$.follower') = 'text';
    INSERT OR IGNORE INTO peers SELECT * FROM named_peers;
    CREATE TRIGGER peers_are_noted AFTER INSERT ON events
        WHEN instr(new.fields, '"peers"') OR instr(new.fields, '"follower"')
        BEGIN INSERT OR IGNORE INTO peers SELECT * FROM named_peers WHERE event = new.id; END;

    ALTER TABLE samples RENAME TO instants;
    CREATE TABLE samples (
        router TEXT NOT NULL, tier INTEGER NOT NULL, time REAL NOT NULL, last_at REAL NOT NULL,
        seconds REAL NOT NULL, tuning INTEGER NOT NULL, demand_mbps REAL NOT NULL,
        capacity_mbps REAL NOT NULL, strained REAL NOT NULL, uplink_mbps REAL, uplink_use REAL,
        radios TEXT NOT NULL, wants_mbps REAL, gets_mbps REAL, latency_ms REAL, loss REAL,
        next_hop TEXT, signal_dbm REAL, retry_share REAL, peak_demand_mbps REAL,
        peak_uplink_mbps REAL, peak_wants_mbps REAL, peak_latency_ms REAL, peak_loss REAL,
        peak_retry_share REAL, least_signal_dbm REAL, least_served REAL, severity REAL, moment BLOB
    );
    INSERT INTO samples (
        router, tier, time, last_at, seconds, tuning, demand_mbps, capacity_mbps, strained,
        uplink_mbps, uplink_use, radios, peak_demand_mbps, peak_uplink_mbps
    )
    SELECT router, (seconds >= 45) + (seconds >= 450), time, time + max(seconds - 10, 0), seconds,
        tuning, demand_mbps, capacity_mbps, strained, uplink_mbps, min(uplink_use, 1000), radios,
        demand_mbps, uplink_mbps
    FROM (
        SELECT *, min(coalesce(lead(time) OVER each_router - time, 10), 600) AS seconds
        FROM instants WINDOW each_router AS (PARTITION BY router ORDER BY time)
    );
    INSERT INTO samples (
        router, tier, time, last_at, seconds, tuning, demand_mbps, capacity_mbps, strained,
        uplink_mbps, radios, peak_uplink_mbps
    )
    SELECT '', 2, start, max(last_at), 600, max(tuning), 0, 0, avg(strained), sum(mbps), '[]',
        sum(mbps)
    FROM (
        -- Each start of the controller gave every router one more instant of this tier.
        SELECT 600 * CAST(time / 600 AS INTEGER) AS start, max(time) AS last_at,
            max(tuning) AS tuning, avg(strained) AS strained, avg(uplink_mbps) AS mbps
        FROM instants WHERE tier = 2 GROUP BY start, router
    ) GROUP BY start;
    DROP TABLE instants;
    CREATE INDEX samples_by_router ON samples (router, time);
    CREATE INDEX samples_by_age ON samples (tier, time);
    """,
    # The retention was not stored. A history that is longer than the default of 14 days had some
    # other, so it gets the greatest. A new state takes the fourth place in the order of severity.
    """
    CREATE TABLE running (since REAL NOT NULL, until REAL NOT NULL);
    INSERT INTO running SELECT * FROM (
        SELECT min(time) AS since, max(time) FROM (
            SELECT time FROM samples UNION ALL SELECT time FROM events
        )
    ) WHERE since IS NOT NULL;
    CREATE TABLE retention (detail_s REAL NOT NULL, hourly_s REAL NOT NULL);
    INSERT INTO retention SELECT 86400 * iif(max(until - since) > 15 * 86400, 3650, 14), 86400 * 400
    FROM running;

    CREATE TABLE incidents (
        router TEXT NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, since REAL NOT NULL,
        until REAL NOT NULL, facts TEXT NOT NULL, open INTEGER NOT NULL, alerted INTEGER NOT NULL,
        UNIQUE (router, kind, subject, since)
    );
    CREATE INDEX incidents_by_end ON incidents (until);

    ALTER TABLE samples ADD COLUMN held_back REAL;
    ALTER TABLE samples ADD COLUMN cause TEXT;
    ALTER TABLE samples ADD COLUMN cause_at TEXT;
    ALTER TABLE samples ADD COLUMN peak_trouble REAL;
    UPDATE samples SET severity = severity + 1 WHERE severity >= 3;
    """,
)
