package console

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgepal/pgepal/internal/facts"
	"github.com/pgepal/pgepal/internal/preferences"
	"github.com/pgepal/pgepal/internal/problem"
	"github.com/pgepal/pgepal/internal/schema"
)

// failure is an error with its status, and a heading for its page.
type failure struct {
	status         int
	Title, Message string
}

func (f *failure) Error() string { return f.Message }

func badRequest(format string, args ...any) error {
	return &failure{http.StatusBadRequest, "That cannot be done", fmt.Sprintf(format, args...)}
}

func notFound(format string, args ...any) error {
	return &failure{http.StatusNotFound, "Not found", fmt.Sprintf(format, args...)}
}

func failureOf(err error) *failure {
	if f, is := errors.AsType[*failure](err); is {
		return f
	}
	if errors.As(err, new(facts.InvalidError)) || errors.As(err, new(*preferences.RefusedError)) || errors.As(err, new(problem.List)) {
		return &failure{http.StatusBadRequest, "That cannot be done", err.Error()}
	}
	if errors.Is(err, facts.ErrNoSuchFact) {
		return &failure{http.StatusNotFound, "Not found", "No such fact is on record."}
	}
	if _, is := errors.AsType[*schema.UnusableError](err); is {
		return &failure{http.StatusServiceUnavailable, "This needs the pgepal schema", err.Error()}
	}
	if _, is := errors.AsType[*pgconn.ConnectError](err); is {
		return &failure{http.StatusServiceUnavailable, "The database cannot be reached", "Check that it is up, and the mapping's upstream: " + err.Error()}
	}
	if refusal, is := errors.AsType[*pgconn.PgError](err); is && strings.HasPrefix(refusal.Code, "2") {
		// The messages of these classes can quote a row's value.
		return &failure{http.StatusInternalServerError, "That did not work", "The database answered with SQLSTATE " + refusal.Code + ". Its log has the cause."}
	}
	return &failure{http.StatusInternalServerError, "That did not work", err.Error()}
}
