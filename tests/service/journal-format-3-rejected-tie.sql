BEGIN TRANSACTION;
CREATE TABLE commands (
        decision INTEGER NOT NULL REFERENCES decisions ON DELETE CASCADE, relay TEXT NOT NULL,
        revision INTEGER NOT NULL, expires REAL NOT NULL, pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL
    , further TEXT);
CREATE TABLE decisions (
        id INTEGER PRIMARY KEY AUTOINCREMENT, ts REAL NOT NULL, kind TEXT NOT NULL, feeder TEXT, plan TEXT,
        alarm INTEGER NOT NULL, reason TEXT NOT NULL, details TEXT NOT NULL
    );
INSERT INTO "decisions" VALUES(1,1.80000000501299905779e+09,'operator',NULL,'1800000002007',0,'reject from ann: plan 1800000002007 is rejected; the feeder of RA1, RB1 gets no other until conditions change','{}');
INSERT INTO "decisions" VALUES(2,1.80000000501299905779e+09,'operator',NULL,'1800000001005',0,'reject from ann: plan 1800000002007 is rejected; the feeder of RA1, RB1 gets no other until conditions change','{}');
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "meta" VALUES('id','6a280f9b18e67095');
INSERT INTO "meta" VALUES('area','north');
CREATE TABLE readbacks (
        id INTEGER PRIMARY KEY, ts REAL NOT NULL, relay TEXT NOT NULL, revision INTEGER NOT NULL,
        pickup_a REAL NOT NULL, tds REAL NOT NULL, curve TEXT NOT NULL, picked_up INTEGER NOT NULL, error TEXT
    , further TEXT);
CREATE TABLE state (kind TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, name));
INSERT INTO "state" VALUES('feed','','{"heard_at": 1800000001.0029998, "plan": 1800000003010, "saved_at": 1800000005.012999}');
INSERT INTO "state" VALUES('relay','RA1','{"at": 1800000005.012999, "report": ["RA1", 1800000005.012999, 0, [260.0, 0.05, "iec-ei", {"earth": {"pickup_a": 70.0, "tds": 0.05, "curve": "iec-ei"}, "high_set": {"pickup_a": 5600.0, "delay_s": 0.0}, "earth_high_set": {"pickup_a": 4400.0, "delay_s": 0.0}}], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('relay','RA1-B1','{"at": 1800000005.012999, "report": ["RA1-B1", 1800000005.012999, 0, [320.0, 0.05, "iec-ei", {"earth": {"pickup_a": 40.0, "tds": 0.05, "curve": "iec-ei"}, "high_set": null, "earth_high_set": null}], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
INSERT INTO "state" VALUES('orders','','{"paused": null, "recent": {"1800000003.0089993": [1800000003.0089993, "reject"]}}');
INSERT INTO "state" VALUES('rejected','','{"RA1": ["1800000002007", "ann", ["57473325028d5a6a17fa3f0a730ed44dcf84087c5578378e5312a54190874072", {"RA1": 247.0}, ["(''closing QA1-B1 and opening QB1'', False, ''phase'', ''RA1'')", "(''closing QA1-B1 and opening QB1'', True, ''phase'', ''RA1'')", "(''load'', ''phase'', (''RA1'',), ''thin'')", "(''ride_through'', ''phase'', (''RA1'',), ''thin'')", "(''the present load'', False, ''phase'', ''RA1'')"]]], "RB1": ["1800000002007", "ann", ["912d5354c3b3eddd444b6aa27407532ad6ac0a706f9629f15e661c949158b512", {"RB1": 117.76}, ["(''closing QA1-B1 and opening QA1'', False, ''phase'', ''RB1'')", "(''closing QA1-B1 and opening QA1'', True, ''phase'', ''RB1'')"]]]}');
INSERT INTO "state" VALUES('peak','RA1','[[1800000001.0029998, 247.0]]');
INSERT INTO "state" VALUES('relay','RB1','{"at": 1800000005.012999, "report": ["RB1", 1800000005.012999, 0, [320.0, 0.05, "iec-ei", {"earth": {"pickup_a": 70.0, "tds": 0.05, "curve": "iec-ei"}, "high_set": {"pickup_a": 5600.0, "delay_s": 0.0}, "earth_high_set": {"pickup_a": 4400.0, "delay_s": 0.0}}], false, null, null], "open_commands": [], "awaited": false, "revision": 0, "failures": 0, "before_panel": null}');
CREATE INDEX decisions_by_plan ON decisions (plan);
CREATE INDEX commands_by_decision ON commands (decision);
CREATE INDEX readbacks_by_command ON readbacks (relay, revision);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('decisions',2);
COMMIT;
PRAGMA user_version = 3;
