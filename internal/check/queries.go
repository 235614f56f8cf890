package check

import (
	"context"
	"regexp"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgepal/pgepal/internal/catalog"
	"github.com/pgepal/pgepal/internal/lineage"
	"github.com/pgepal/pgepal/internal/sqltext"
)

// queryParameters are the login, the project and the subject of the credential.
const queryParameters = 3

var untypedParameter = regexp.MustCompile(`\$([1-3])\b`)

// describeQuery takes a parameter that the query leaves out to be text, as the proxy does.
func (db *database) describeQuery(ctx context.Context, path, sql string) (*pgconn.StatementDescription, *pgconn.PgError, error) {
	var types []uint32
	for {
		description, complaint, err := db.describe(ctx, path, sql, types...)
		if complaint == nil || complaint.Code != "42P18" || !untypedParameter.MatchString(complaint.Message) {
			return description, complaint, err
		}
		number := int(untypedParameter.FindStringSubmatch(complaint.Message)[1][0] - '0')
		if number <= len(types) {
			return nil, complaint, nil
		}
		types = append(append(types, make([]uint32, number-1-len(types))...), pgtype.TextOID)
	}
}

// queries checks the containers' queries, which run as the user of upstream and under its search_path.
func (c *checker) queries(ctx context.Context) error {
	var path string
	if err := c.conn.QueryRow(ctx, `SELECT reset_val FROM pg_catalog.pg_settings WHERE name = 'search_path'`).Scan(&path); err != nil {
		return err
	}
	for container, sources := range c.Containers {
		for id, source := range sources {
			if source.Query == "" {
				continue
			}
			line, _ := c.Line("containers", container, id, "query")
			e := expression{sql: source.Query, what: "the query of " + container + "." + id, line: line}
			description, complaint, err := c.describeQuery(ctx, path, e.sql)
			switch {
			case err != nil:
				return err
			case complaint != nil:
				c.complain(e, complaint)
			case len(description.Fields) != 1:
				c.fail(line, "wrong-type", "%s returns %d columns, and must return one", e.what, len(description.Fields))
			case len(description.ParamOIDs) > queryParameters:
				c.fail(line, "invalid-sql", "%s has %d parameters, and gets only the login as $1, the project as $2 and the credential's subject as $3", e.what, len(description.ParamOIDs))
			default:
				if typ := c.base(c.catalog.Type(catalog.OID(description.Fields[0].DataTypeOID))); typ != nil {
					c.attributeType(e, typ, c.definition(container, id))
				}
				if err := c.queryPrivileges(ctx, path, e); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (c *checker) queryPrivileges(ctx context.Context, path string, e expression) error {
	env := c.env("public")
	env.SearchPath = path
	sites := sitesOf(env, e.sql)
	held, err := c.privilegesOf(ctx, c.user)
	if err != nil {
		return err
	}
	var wanted needs
	for _, site := range sites {
		if site.Fixed == "" {
			wanted.read(site.Relation, columnsRead(site)...)
		}
	}
	c.reportLacking(e.line, Error, held, wanted, e.what+" runs as the user of upstream")
	return nil
}

// analyse returns nil for a statement that cannot be followed.
func analyse(env *lineage.Env, sql string) *lineage.Statement {
	tree, err := sqltext.Parse(sql, sqltext.Dialect{Server: env.Catalog.Version})
	if err != nil || len(tree.Statements) != 1 {
		return nil
	}
	statement, _ := lineage.Analyze(env, tree, 0)
	return statement
}

func sitesOf(env *lineage.Env, sql string) []*lineage.Site {
	if statement := analyse(env, sql); statement != nil && statement.Text != nil {
		return statement.Text.Sites
	}
	return nil
}
