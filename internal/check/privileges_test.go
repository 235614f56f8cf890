package check_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pgepal/pgepal/internal/check"
	"github.com/pgepal/pgepal/internal/enforce"
	"github.com/pgepal/pgepal/internal/pgtest"
	"github.com/pgepal/pgepal/sqlmap/mapping"
)

func fixes(findings []check.Finding) (all []string) {
	for _, f := range findings {
		if f.Code == "missing-privilege" && f.Severity == check.Error {
			all = append(all, f.Fix)
		}
	}
	return all
}

func TestThePrintedGrantsAreWhatAFilteredStatementNeeds(t *testing.T) {
	t.Parallel()
	const bare = "REVOKE ALL ON ALL TABLES IN SCHEMA public FROM newsletter, helpdesk;"
	for name, c := range map[string]struct {
		grants, role, sql string
		edits, want       []string
	}{
		"only a view": {grants: "GRANT SELECT ON mailing_list, invoices TO newsletter", sql: "SELECT * FROM mailing_list",
			want: []string{"GRANT SELECT (id, name, email, birth_date, marketing_opt_in) ON public.customers TO newsletter;"}},
		"only some columns": {grants: "GRANT SELECT (email, birth_date) ON customers TO newsletter", sql: "SELECT email FROM customers",
			want: []string{"GRANT SELECT (marketing_opt_in) ON public.customers TO newsletter;"}},
		"another schema and a function": {sql: "SELECT email FROM customers",
			grants: `GRANT SELECT ON customers TO newsletter; CREATE SCHEMA "Private"; CREATE TABLE "Private".consents (who int, since date);
				CREATE FUNCTION same(a int, b int) RETURNS bool LANGUAGE sql RETURN a = b; REVOKE EXECUTE ON FUNCTION same FROM PUBLIC`,
			edits: []string{"MarketingOptIn: marketing_opt_in", `MarketingOptIn: EXISTS (SELECT FROM "Private".consents WHERE same(who, customers.id))`},
			want: []string{"GRANT EXECUTE ON FUNCTION public.same(pg_catalog.int4, pg_catalog.int4) TO newsletter;",
				`GRANT SELECT (who) ON "Private".consents TO newsletter;`, `GRANT USAGE ON SCHEMA "Private" TO newsletter;`}},
		"a mask in a view": {grants: "GRANT SELECT ON invoices TO helpdesk", role: "helpdesk", sql: "SELECT * FROM invoices",
			edits: []string{"card_number: payment-card", `card_number: {category: payment-card, mask: "right(card_number, 4)"}`},
			want: []string{"GRANT SELECT (id, customer_id, product_id) ON public.orders TO helpdesk;", "GRANT SELECT (id, name, card_number) ON public.customers TO helpdesk;",
				"GRANT SELECT (id, price_cents) ON public.products TO helpdesk;"}},
		"nothing that is filtered": {grants: "GRANT SELECT ON products TO newsletter, helpdesk"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			upstream := pgtest.Shop(t, bare+c.grants)
			path := example(t, "shop", upstream, c.edits...)
			got := fixes(check.Run(t.Context(), path))
			if !slices.Equal(got, c.want) {
				t.Fatalf("got %q", got)
			} else if got == nil {
				return
			}
			offline, conn := must(enforce.OpenOffline(t.Context(), must(mapping.Load(path)))), must(pgx.Connect(t.Context(), upstream))
			defer offline.Close()
			defer conn.Close(t.Context())
			role := map[string]string{"": "newsletter", "helpdesk": "helpdesk"}[c.role]
			sent := "SET LOCAL ROLE " + role + ";" + must(offline.Explain(t.Context(), enforce.Identity{Role: role}, nil, c.sql))[0].Rewritten
			if _, err := conn.Exec(t.Context(), sent); err == nil || !strings.Contains(err.Error(), "42501") {
				t.Errorf("without the grants: %v", err)
			}
			must(conn.Exec(t.Context(), strings.Join(got, "")))
			if _, err := conn.Exec(t.Context(), sent); err != nil {
				t.Errorf("with the grants: %v", err)
			}
			if left := fixes(check.Run(t.Context(), path)); left != nil {
				t.Errorf("still wanted: %q", left)
			}
		})
	}
}

func TestTheUserOfUpstreamNeedsWhatAQueryReads(t *testing.T) {
	t.Parallel()
	config := must(pgx.ParseConfig(pgtest.Shop(t, "REVOKE ALL ON products FROM storefront")))
	upstream := fmt.Sprintf("host=%s port=%d dbname=%s user=storefront password=storefront", config.Host, config.Port, config.Database)
	got := fixes(check.Run(t.Context(), example(t, "shop", upstream, "{from: session}", "{query: SELECT name FROM products}")))
	if !slices.Equal(got, []string{"GRANT SELECT (name) ON public.products TO storefront;"}) {
		t.Errorf("got %q", got)
	}
}
