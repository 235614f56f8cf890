package problem_test

import (
	"strings"
	"testing"

	"github.com/pgepal/pgepal/internal/problem"
)

func TestOnlyANameThatIsLikeTheMistakeIsGuessedAndValidOnesAreAlwaysNamed(t *testing.T) {
	for _, c := range [][3]string{
		{"emial", "email name", `; did you mean "email"?`},
		{"Aeg", "Age Sex", `; did you mean "Age"?`},
		{"BILLING", "billing selling", `; did you mean "billing"?`},
		{"card", "name payment-card", `; did you mean "payment-card"?`},
		{"card_no", "card_number city", `; did you mean "card_number"?`},
		{"order_item", "order order_items", `; did you mean "order_items"?`},
		{"pubic.orders", "public.orders public.staff", `; did you mean "public.orders"?`},
		{"ordrs", "public.orders public.staff", `; did you mean "public.orders"?`},
		{"public.staff", "public.orders", `; there is only "public.orders"`},
		{"zzz", "id if id", `; the choices are "id", "if"`},
		{"today", "and b c d e f g h i j k l m n o p q", `; nothing is much like it, and the nearest is "and"`},
		{"x", "", ""},
	} {
		if got := problem.Suggest(c[0], strings.Fields(c[1])); got != c[2] {
			t.Errorf("%s among %s: got %q, want %q", c[0], c[1], got, c[2])
		}
	}
}
