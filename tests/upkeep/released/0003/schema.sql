CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
CREATE TABLE journal (
	id INTEGER NOT NULL, 
	at TEXT NOT NULL, 
	action TEXT NOT NULL, 
	actor TEXT NOT NULL, 
	reason TEXT NOT NULL, 
	code_version TEXT NOT NULL, 
	manifest TEXT NOT NULL, 
	hash TEXT NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE files (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	sha256 TEXT NOT NULL, 
	source TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE observations (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	name TEXT NOT NULL, 
	item TEXT NOT NULL, 
	day TEXT NOT NULL, 
	value TEXT NOT NULL, 
	flag TEXT NOT NULL, 
	volume TEXT, 
	open_interest TEXT, 
	line INTEGER NOT NULL, 
	file INTEGER, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE corrections (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	name TEXT NOT NULL, 
	item TEXT NOT NULL, 
	day TEXT NOT NULL, 
	value TEXT NOT NULL, 
	flag TEXT NOT NULL, 
	volume TEXT, 
	open_interest TEXT, 
	line INTEGER NOT NULL, 
	file INTEGER, 
	nature TEXT NOT NULL, 
	touches TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE correction_rulings (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	correction INTEGER NOT NULL, 
	ruling TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE amendments (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	day TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE decisions (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	kind TEXT NOT NULL, 
	subject TEXT NOT NULL, 
	index_id TEXT, 
	first_day TEXT NOT NULL, 
	last_day TEXT, 
	detail TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE definitions (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	index_id TEXT NOT NULL, 
	effective TEXT, 
	written TEXT NOT NULL, 
	resolved TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE outcomes (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	index_id TEXT NOT NULL, 
	day TEXT NOT NULL, 
	revision INTEGER NOT NULL, 
	result TEXT NOT NULL, 
	level DOUBLE, 
	interim INTEGER NOT NULL, 
	reason TEXT NOT NULL, 
	definition INTEGER NOT NULL, 
	state TEXT NOT NULL, 
	positions TEXT NOT NULL, 
	events TEXT NOT NULL, 
	determinations TEXT, 
	inputs TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE transitions (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	index_id TEXT NOT NULL, 
	day TEXT NOT NULL, 
	phase TEXT NOT NULL, 
	path TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE publications (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	publication_id TEXT NOT NULL, 
	index_id TEXT NOT NULL, 
	day TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	cutoff TEXT, 
	body TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE INDEX files_by_content ON files (sha256);
CREATE INDEX correction_rulings_by_correction ON correction_rulings (correction);
CREATE INDEX definitions_by_index ON definitions (index_id);
CREATE UNIQUE INDEX outcomes_by_index ON outcomes (index_id, day, revision);
CREATE INDEX outcomes_by_day ON outcomes (day);
CREATE INDEX transitions_by_index ON transitions (index_id, day);
CREATE UNIQUE INDEX publications_by_id ON publications (publication_id);
CREATE INDEX publications_by_index ON publications (index_id, day);
CREATE TRIGGER journal_no_update BEFORE UPDATE ON journal BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER journal_no_delete BEFORE DELETE ON journal BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER files_no_update BEFORE UPDATE ON files BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER files_no_delete BEFORE DELETE ON files BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER observations_no_update BEFORE UPDATE ON observations BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER observations_no_delete BEFORE DELETE ON observations BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER corrections_no_update BEFORE UPDATE ON corrections BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER corrections_no_delete BEFORE DELETE ON corrections BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER correction_rulings_no_update BEFORE UPDATE ON correction_rulings BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER correction_rulings_no_delete BEFORE DELETE ON correction_rulings BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER amendments_no_update BEFORE UPDATE ON amendments BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER amendments_no_delete BEFORE DELETE ON amendments BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER decisions_no_update BEFORE UPDATE ON decisions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER decisions_no_delete BEFORE DELETE ON decisions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER definitions_no_update BEFORE UPDATE ON definitions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER definitions_no_delete BEFORE DELETE ON definitions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER outcomes_no_update BEFORE UPDATE ON outcomes BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER outcomes_no_delete BEFORE DELETE ON outcomes BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER transitions_no_update BEFORE UPDATE ON transitions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER transitions_no_delete BEFORE DELETE ON transitions BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER publications_no_update BEFORE UPDATE ON publications BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER publications_no_delete BEFORE DELETE ON publications BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TABLE open_days (
	index_id TEXT NOT NULL, 
	day TEXT NOT NULL, 
	phase TEXT NOT NULL, 
	cause TEXT NOT NULL, 
	since TEXT NOT NULL, 
	PRIMARY KEY (index_id, day)
);
CREATE TABLE deliveries (
	publication INTEGER NOT NULL, 
	destination TEXT NOT NULL, 
	index_id TEXT NOT NULL, 
	state TEXT NOT NULL, 
	attempts INTEGER NOT NULL, 
	next_attempt_at TEXT, 
	delivered_at TEXT, 
	last_error TEXT, 
	failure TEXT, 
	queued_at TEXT NOT NULL, 
	PRIMARY KEY (publication, destination), 
	FOREIGN KEY(publication) REFERENCES publications (id)
);
CREATE TABLE alerts (
	id INTEGER NOT NULL, 
	"key" TEXT NOT NULL, 
	kind TEXT NOT NULL, 
	severity TEXT NOT NULL, 
	day TEXT, 
	message TEXT NOT NULL, 
	remedy TEXT NOT NULL, 
	due TEXT, 
	raised_at TEXT NOT NULL, 
	resolved_at TEXT, 
	acknowledged_at TEXT, 
	acknowledged_by TEXT, 
	lapses_at TEXT, 
	ending TEXT, 
	is_told INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE alert_messages (
	id INTEGER NOT NULL, 
	topic TEXT NOT NULL, 
	route TEXT NOT NULL, 
	occasion TEXT NOT NULL, 
	severity TEXT NOT NULL, 
	title TEXT NOT NULL, 
	body TEXT NOT NULL, 
	queued_at TEXT NOT NULL, 
	attempts INTEGER NOT NULL, 
	next_attempt_at TEXT, 
	sent_at TEXT, 
	last_error TEXT, 
	PRIMARY KEY (id)
);
CREATE TABLE alert_indices (
	alert INTEGER NOT NULL, 
	index_id TEXT NOT NULL, 
	PRIMARY KEY (alert, index_id), 
	FOREIGN KEY(alert) REFERENCES alerts (id)
);
CREATE TABLE heartbeats (
	daemon TEXT NOT NULL, 
	state TEXT NOT NULL, 
	started_at TEXT NOT NULL, 
	at TEXT NOT NULL, 
	real_at TEXT NOT NULL, 
	PRIMARY KEY (daemon)
);
CREATE INDEX deliveries_by_state ON deliveries (state, destination, publication);
CREATE INDEX alerts_by_key ON alerts ("key");
CREATE INDEX alerts_by_resolution ON alerts (resolved_at);
CREATE INDEX alerts_by_telling ON alerts (is_told);
CREATE INDEX alert_messages_by_topic ON alert_messages (topic);
CREATE INDEX alert_messages_by_sending ON alert_messages (sent_at, route);
CREATE TABLE operators (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	name TEXT NOT NULL, 
	role TEXT NOT NULL, 
	indices TEXT NOT NULL, 
	token TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE requests (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	proposal TEXT NOT NULL, 
	effect TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TABLE request_rulings (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	request INTEGER NOT NULL, 
	state TEXT NOT NULL, 
	operator TEXT NOT NULL, 
	note TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE UNIQUE INDEX request_rulings_by_request ON request_rulings (request);
CREATE TABLE logbook (
	id INTEGER NOT NULL, 
	entry INTEGER NOT NULL, 
	what TEXT NOT NULL, 
	seal INTEGER NOT NULL, 
	PRIMARY KEY (id)
);
CREATE TRIGGER operators_no_update BEFORE UPDATE ON operators BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER operators_no_delete BEFORE DELETE ON operators BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER requests_no_update BEFORE UPDATE ON requests BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER requests_no_delete BEFORE DELETE ON requests BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER request_rulings_no_update BEFORE UPDATE ON request_rulings BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER request_rulings_no_delete BEFORE DELETE ON request_rulings BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER logbook_no_update BEFORE UPDATE ON logbook BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE TRIGGER logbook_no_delete BEFORE DELETE ON logbook BEGIN SELECT RAISE(ABORT, 'the closebell record is append-only'); END;
CREATE INDEX observations_by_feed ON observations (name, kind, day);
