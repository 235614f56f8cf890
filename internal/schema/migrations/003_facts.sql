-- What users have made true: the dynamic predicates of data publication, and signed statements.
CREATE TABLE pgepal.facts (
    -- Empty for a role or a project; otherwise the issuer whose credentials name the holder so.
    issuer text COLLATE "C" NOT NULL,
    holder text COLLATE "C" NOT NULL,  -- the user, or for register_project the project
    kind   text COLLATE "C" NOT NULL,
    id     text COLLATE "C" NOT NULL,
    since  timestamptz NOT NULL DEFAULT now(),
    until  timestamptz,
    PRIMARY KEY (holder, issuer, kind, id)
);

-- How often each credential has been spent. It is known by a hash.
CREATE TABLE pgepal.uses (
    credential text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    spent      integer NOT NULL,
    PRIMARY KEY (credential, id)
);
