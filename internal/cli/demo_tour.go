package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/duties"
	"github.com/pgepal/pgepal/internal/problem"
)

const (
	tourQuery   = "SELECT card_number FROM customers WHERE name = 'Ada'"
	tourMailing = "SELECT name FROM customers ORDER BY name"
	tourSignUp  = "INSERT INTO customers (name, email, birth_date) VALUES ('Fay', 'fay@example.com', '1990-05-17')"
)

func (d *demo) urlOf(role string) string {
	return fmt.Sprintf("postgres://%s:%[1]s@%s/%s", role, d.address, demoDatabase)
}

func declarePurpose(purpose string) string { return fmt.Sprintf("SET epal.purpose = '%s'", purpose) }

// connect logs in through the proxy. Each of the shop's roles has its name as its password.
func (d *demo) connect(ctx context.Context, role string) (*pgx.Conn, error) {
	config, err := pgx.ParseConfig(d.urlOf(role) + "?sslmode=disable")
	if err != nil {
		return nil, err
	}
	config.RuntimeParams = map[string]string{"application_name": "pgepal-demo"} // and nothing from PGOPTIONS
	return pgx.ConnectConfig(ctx, config)
}

// tour prints what a real client gets from the proxy, and fails if that is not what its words promise.
func (d *demo) tour(ctx context.Context) error {
	conn, err := d.connect(ctx, "storefront")
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	readCard := func(purpose string) (card string, err error) {
		fmt.Fprintf(d.out, "shop=> %s;\nshop=> %s;\n", declarePurpose(purpose), tourQuery)
		if _, err := conn.Exec(ctx, declarePurpose(purpose)); err != nil {
			return "", err
		}
		err = conn.QueryRow(ctx, tourQuery).Scan(&card)
		return card, err
	}

	fmt.Fprint(d.out, "\n1. The shop's privacy policy lets the storefront read a card number to take a payment.\n\n")
	card, err := readCard("payment")
	if err != nil {
		return err
	}
	fmt.Fprintln(d.out, card)

	fmt.Fprint(d.out, "\n2. The same login and the same query, for another purpose, are denied.\n\n")
	_, err = readCard("order-processing")
	denial, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !strings.HasPrefix(denial.Message, "pgepal: denied (rule)") {
		return errors.Join(errors.New("the card number was not denied by a rule"), err)
	}
	fmt.Fprintf(d.out, "ERROR:  %s\nDETAIL:  %s\nHINT:  %s\n", denial.Message, denial.Detail, denial.Hint)

	fmt.Fprint(d.out, "\n3. The journal has the denial, without the query's literal.\n\n")
	if err := listDenials(d.mapping.StateDir, d.out, d.stderr); err != nil {
		return err
	}
	if err := d.showConsent(ctx); err != nil {
		return err
	}
	return d.showDuty(ctx, conn)
}

func (d *demo) showConsent(ctx context.Context) error {
	fmt.Fprint(d.out, "4. Of five customers, the newsletter's login sees only the adults who have opted in.\n\n")
	conn, err := d.connect(ctx, "newsletter")
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	rows, _ := conn.Query(ctx, tourMailing)
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil || !slices.Equal(names, []string{"Ada", "Dev"}) {
		return errors.Join(fmt.Errorf("the newsletter saw %q", names), err)
	}
	fmt.Fprintf(d.out, "shop=> %s;\n%s\n", tourMailing, strings.Join(names, "\n"))
	return nil
}

func (d *demo) showDuty(ctx context.Context, storefront *pgx.Conn) error {
	fmt.Fprint(d.out, "\n5. The policy keeps a customer for three years, so a new one's deletion is scheduled with the INSERT.\n\n")
	tag, err := storefront.Exec(ctx, tourSignUp)
	if err != nil {
		return err
	}
	fmt.Fprintf(d.out, "shop=> %s;\n%s\n$ pgepal obligations list\n", tourSignUp, tag)
	store, err := duties.Open(ctx, d.mapping, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer store.Close()
	p := newDutyPrinter(d.out, false)
	if err := errors.Join(store.List(ctx, p.print), p.out.Flush()); err != nil || p.printed != 1 {
		return errors.Join(fmt.Errorf("%d duties were recorded", p.printed), err)
	}
	fmt.Fprintln(d.out)
	return nil
}

// invite prints commands that work as they are, from any folder.
func (d *demo) invite() {
	psql := "psql"
	if _, err := exec.LookPath(psql); err != nil {
		if beside, err := exec.LookPath(filepath.Join(d.postgres.BinDir, psql)); err == nil {
			psql = problem.ShellWord(beside)
		} else {
			fmt.Fprintln(d.out, "psql is not installed here; any PostgreSQL client can use the URL below.")
		}
	}
	fmt.Fprintf(d.out, "The proxy is listening on %s. Try it from another terminal:\n\n", d.address)
	for _, purpose := range []string{"payment", "order-processing"} {
		fmt.Fprintf(d.out, "  %s %s -c \"%s\" -c \"SELECT card_number FROM customers\"\n", psql, problem.ShellWord(d.urlOf("storefront")), declarePurpose(purpose))
	}
	fmt.Fprintf(d.out, "  %s audit list --denied -c %s\n", ownCommand(), problem.ShellWord(d.mapping.File))
	fmt.Fprintf(d.out, "\nThe console has some denials to review already. This link signs you in:\n\n  %s\n", d.consoleLink())
	fmt.Fprintf(d.out, "\nThe policy and the mapping are in %s.\nPress Ctrl-C to stop.\n", d.postgres.TempDir)
}

// ownCommand is how a shell can run this program: after `go run`, it is not on PATH.
func ownCommand() string {
	self, err := os.Executable()
	if err != nil {
		return "pgepal"
	}
	if found, err := exec.LookPath("pgepal"); err == nil {
		a, errA := os.Stat(self)
		b, errB := os.Stat(found)
		if errA == nil && errB == nil && os.SameFile(a, b) {
			return "pgepal"
		}
	}
	return problem.ShellWord(self)
}
