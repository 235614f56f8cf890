-- Every proxy's records. Rows are only ever added.
CREATE TABLE pgepal.journal (
    seq        bigint NOT NULL,
    time       timestamptz NOT NULL,
    shipped_in xid8 NOT NULL DEFAULT pg_current_xact_id(),  -- by which a follower finds what is new
    journal    text COLLATE "C" NOT NULL,
    mac        text COLLATE "C" NOT NULL,
    kind       text COLLATE "C" NOT NULL,
    -- Byte for byte as it was sealed. Where the database is not UTF8, a line that is not ASCII is in base64.
    line       text NOT NULL,
    -- With the mac, a record that is sent twice is stored once, and neither history of a copied state_dir is lost.
    PRIMARY KEY (journal, seq, mac)
);
CREATE INDEX journal_by_time ON pgepal.journal (time);
CREATE INDEX journal_by_shipment ON pgepal.journal (shipped_in);
