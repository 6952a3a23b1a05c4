BEGIN TRANSACTION;
CREATE TABLE commands (
        decision INTEGER NOT NULL REFERENCES decisions ON DELETE CASCADE, relay TEXT NOT NULL,
        revision INTEGER NOT NULL, expires REAL NOT NULL, pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL
    , further TEXT);
CREATE TABLE decisions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, ts REAL NOT NULL, kind TEXT NOT NULL, feeder TEXT, plan TEXT,
        alarm INTEGER NOT NULL, reason TEXT NOT NULL, details TEXT NOT NULL
    );
INSERT INTO "decisions" VALUES(1,1.80000000500999927516e+09,'operator',NULL,'1800000001003',0,'reject from ann: plan 1800000001003 is rejected; the feeder of RT1 gets no other until conditions change','{}');
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "meta" VALUES('id','cd69e1acf6070868');
INSERT INTO "meta" VALUES('area','north');
CREATE TABLE readbacks (
        id INTEGER PRIMARY KEY, ts REAL NOT NULL, relay TEXT NOT NULL, revision INTEGER NOT NULL,
        pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL, picked_up INTEGER NOT NULL, error TEXT
    , further TEXT);
CREATE TABLE state (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
INSERT INTO "state" VALUES('feed','','{"heard_at": 1800000001.0029998, "plan": 1800000003007, "saved_at": 1800000005.0099993}');
INSERT INTO "state" VALUES('relay','RT1','{"at": 1800000005.0099993, "report": ["RT1", 1800000005.0099993, 0, [600.0, 0.11, "iec-si"], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('relay','RA1','{"at": 1800000005.0099993, "report": ["RA1", 1800000005.0099993, 0, [280.0, 0.05, "iec-ei"], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('orders','','{"paused": null, "recent": {"1800000003.0069995": [1800000003.0069995, "reject"]}}');
INSERT INTO "state" VALUES('peak','RA1','[[1800000001.0029998, 266.0]]');
INSERT INTO "state" VALUES('rejected','','{"RT1": ["1800000001003", "ann", ["62b1480e0d855e1b04cc7d8272754b6fbdffcb47cb73ec13a7ab45b2e94763f6", {"RT1": 206.07, "RT2": 206.07, "RA1": 266.0}, ["(''closing QA1-B1 and opening QB1'', False, ''phase'', ''RT1'', ''RT2'', ''RA1'')", "(''closing QA1-B1 and opening QB1'', True, ''phase'', ''RA1'')", "(''load'', ''phase'', (''RA1'',), ''thin'')", "(''ride_through'', ''phase'', (''RA1'',), ''thin'')", "(''the present load'', False, ''phase'', ''RT1'', ''RT2'', ''RA1'')"]]]}');
INSERT INTO "state" VALUES('relay','RT2','{"at": 1800000005.0099993, "report": ["RT2", 1800000005.0099993, 0, [600.0, 0.11, "iec-si"], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
CREATE INDEX decisions_by_plan ON decisions (plan);
CREATE INDEX commands_by_decision ON commands (decision);
CREATE INDEX readbacks_by_command ON readbacks (relay, revision);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('decisions',1);
COMMIT;
PRAGMA user_version = 3;
