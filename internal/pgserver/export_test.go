package pgserver

var (
	FindPrograms = findPrograms
	NewestFirst  = newestFirst
	// StartUninstalled starts as on a machine without PostgreSQL.
	StartUninstalled = start
)
