package duties

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/schema"
)

// right is what the user of upstream may do with one relation. The names are written as in SQL.
type right struct {
	OID                uint32
	User, Name, Schema string
	Usage              bool // of the schema
	Granted            []string
	Secured            bool // by row-level security
}

type rights map[uint32]right

func readRights(ctx context.Context, db schema.Querier, relations []uint32) (rights, error) {
	rows, _ := db.Query(ctx, `SELECT oid, quote_ident(current_user), oid::regclass::text, relnamespace::regnamespace::text,
			has_schema_privilege(relnamespace, 'USAGE'), ARRAY(SELECT p FROM unnest('{SELECT,UPDATE,DELETE}'::text[]) p WHERE has_table_privilege(oid, p)),
			row_security_active(oid)
		FROM pg_class WHERE oid = ANY ($1)`, relations)
	list, err := pgx.CollectRows(rows, pgx.RowToStructByPos[right])
	all := rights{}
	for _, r := range list {
		all[r.OID] = r
	}
	return all, err
}

// obstacles says what keeps the user of upstream from using every row of some relations, each with its cure.
func (all rights) obstacles(relations []uint32, privileges ...string) (found []string) {
	var user string
	var schemas, lacking, secured []string
	for _, oid := range relations {
		r, exists := all[oid]
		if !exists {
			continue
		}
		if user = r.User; !r.Usage && !slices.Contains(schemas, r.Schema) {
			schemas = append(schemas, r.Schema)
		}
		if slices.ContainsFunc(privileges, func(p string) bool { return !slices.Contains(r.Granted, p) }) {
			lacking = append(lacking, r.Name)
		}
		if r.Secured {
			secured = append(secured, r.Name)
		}
	}
	var grants []string
	if schemas != nil {
		grants = append(grants, fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s", strings.Join(schemas, ", "), user))
	}
	if lacking != nil {
		grants = append(grants, fmt.Sprintf("GRANT %s ON %s TO %s", strings.Join(privileges, ", "), strings.Join(lacking, ", "), user))
	}
	if grants != nil {
		found = append(found, "the user of upstream lacks privileges; run "+strings.Join(grants, "; "))
	}
	if secured != nil {
		found = append(found, fmt.Sprintf("row-level security hides rows of %s from the user of upstream; run ALTER ROLE %s BYPASSRLS, or connect as the owner",
			strings.Join(secured, ", "), user))
	}
	return found
}

// Need refuses, with the cure, unless the user of upstream can reach every row of some relations with these privileges.
// It is asked first, since PostgreSQL's own error names no cure and ends the transaction.
func Need(ctx context.Context, db schema.Querier, relations []uint32, privileges ...string) error {
	all, err := readRights(ctx, db, relations)
	if found := all.obstacles(relations, privileges...); err == nil && found != nil {
		return refusal(strings.Join(found, "; and "))
	}
	return err
}

func oidsOf(tables []*schema.Table) (oids []uint32) {
	for _, t := range tables {
		oids = append(oids, t.OID)
	}
	return oids
}
