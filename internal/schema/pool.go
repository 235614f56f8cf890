package schema

import (
	"cmp"
	"errors"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// PoolConfig configures the connections by which one part of pgepal, such as "facts", reaches the schema.
func PoolConfig(upstream, part string, size int32) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(upstream)
	if err != nil {
		return nil, errors.New("upstream is not a connection string") // the error may quote a password
	}
	config.MaxConns, config.MaxConnIdleTime = size, time.Minute
	each := config.ConnConfig
	each.ConnectTimeout = cmp.Or(each.ConnectTimeout, 10*time.Second)
	each.RuntimeParams["application_name"], each.RuntimeParams["client_encoding"] = "pgepal "+part, "UTF8"
	return config, nil
}
