BEGIN TRANSACTION;
CREATE TABLE commands (
        decision INTEGER NOT NULL REFERENCES decisions ON DELETE CASCADE, relay TEXT NOT NULL,
        revision INTEGER NOT NULL, expires REAL NOT NULL, pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL
    , further TEXT);
CREATE TABLE decisions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, ts REAL NOT NULL, kind TEXT NOT NULL, feeder TEXT, plan TEXT,
        alarm INTEGER NOT NULL, reason TEXT NOT NULL, details TEXT NOT NULL
    );
INSERT INTO "decisions" VALUES(1,1.80000000500799942019e+09,'operator',NULL,'1800000001002',0,'reject from ann: plan 1800000001002 is rejected; the feeder of incomer gets no other until conditions change','{}');
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "meta" VALUES('id','ba7158cbb73dbae7');
INSERT INTO "meta" VALUES('area','north');
CREATE TABLE readbacks (
        id INTEGER PRIMARY KEY, ts REAL NOT NULL, relay TEXT NOT NULL, revision INTEGER NOT NULL,
        pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL, picked_up INTEGER NOT NULL, error TEXT
    , further TEXT);
CREATE TABLE state (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
INSERT INTO "state" VALUES('feed','','{"heard_at": 1800000001.0019999, "plan": 1800000003005, "saved_at": 1800000005.0079994}');
INSERT INTO "state" VALUES('rejected','','{"incomer": ["1800000001002", "ann", ["a90c4aa3189bdc6985a223ae174e6881cd56eb47af52706e6f5b3211eaf746fb", {"incomer": 300.0, "feeder": 356.25, "grouped": 85.0, "spur": 12.0}, ["(''high_set'', ''high_set'', (''feeder'',), ''thin'')", "(''load'', ''phase'', (''feeder'',), ''thin'')", "(''ride_through'', ''phase'', (''feeder'',), ''thin'')"]]]}');
INSERT INTO "state" VALUES('relay','feeder','{"at": 1800000005.0079994, "report": ["feeder", 1800000005.0079994, 0, [375.0, 0.15, "iec-si", {"earth": {"pickup_a": 210.0, "tds": 0.15, "curve": "iec-si"}, "high_set": {"pickup_a": 3915.0, "delay_s": 0.0}, "earth_high_set": {"pickup_a": 975.0, "delay_s": 0.0}}], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('relay','incomer','{"report": null, "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('relay','grouped','{"at": 1800000005.0079994, "report": ["grouped", 1800000005.0079994, 0, [200.0, 0.2, "iec-vi", {"earth": {"pickup_a": 120.0, "tds": 0.2, "curve": "iec-vi"}, "high_set": {"pickup_a": 2600.0, "delay_s": 0.0}, "group": 1}], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('relay','spur','{"report": null, "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('peak','feeder','[[1800000001.0019999, 356.25]]');
INSERT INTO "state" VALUES('orders','','{"paused": null, "recent": {"1800000003.0049996": [1800000003.0049996, "reject"]}}');
CREATE INDEX decisions_by_plan ON decisions (plan);
CREATE INDEX commands_by_decision ON commands (decision);
CREATE INDEX readbacks_by_command ON readbacks (relay, revision);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('decisions',1);
COMMIT;
PRAGMA user_version = 3;
