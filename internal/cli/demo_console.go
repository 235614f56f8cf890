package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// demoDenials give the console something to show: a denial of each common kind, some of them repeated.
var demoDenials = []struct {
	role, purpose, sql string
	times              int
}{
	{"newsletter", "newsletter", "UPDATE products SET name = (SELECT min(email) FROM customers)", 1},
	{"storefront", "order-processing", "INSERT INTO customers (name, email, birth_date) VALUES ('Gil', 'gil@example.com', current_date)", 1},
	{"storefront", "", "SELECT email FROM customers WHERE id = 1", 2},
	{"helpdesk", "customer-support", "DELETE FROM orders WHERE id = 3", 1},
	{"newsletter", "newsletter", "SELECT name, address, birth_date FROM customers", 4},
	{"storefront", "order-processing", "SELECT * FROM invoices WHERE id = 2", 7},
}

func (d *demo) provokeDenials(ctx context.Context) error {
	for _, denial := range demoDenials {
		conn, err := d.connect(ctx, denial.role)
		if err != nil {
			return err
		}
		_, err = conn.Exec(ctx, declarePurpose(denial.purpose))
		for i := 0; i < denial.times && err == nil; i++ {
			_, answer := conn.Exec(ctx, denial.sql)
			if refusal, is := errors.AsType[*pgconn.PgError](answer); !is || !strings.HasPrefix(refusal.Message, "pgepal: denied") {
				err = errors.Join(fmt.Errorf("%q was not denied", denial.sql), answer)
			}
		}
		if err = errors.Join(err, conn.Close(ctx)); err != nil {
			return err
		}
	}
	return nil
}

// consoleLink signs a browser in.
func (d *demo) consoleLink() string {
	return fmt.Sprintf("http://%s/?token=%s", d.console, d.mapping.Console.Token)
}
