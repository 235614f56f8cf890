import java.io.StringReader;
import java.sql.BatchUpdateException;
import java.sql.CallableStatement;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Savepoint;
import java.sql.Statement;
import java.sql.Types;
import java.util.Arrays;
import java.util.Properties;
import org.postgresql.PGConnection;

/** JDBC. {@code work} prints ordinary results; {@code denial} prints what a denial looks like and carries on. */
public class JdbcClient {
    public static void main(String[] args) throws Exception {
        String url = String.format(
                "jdbc:postgresql://%s:%s/%s", System.getenv("PGHOST"), System.getenv("PGPORT"), System.getenv("PGDATABASE"));
        Properties properties = new Properties();
        properties.setProperty("user", System.getenv("PGUSER"));
        properties.setProperty("password", System.getenv("PGPASSWORD"));
        properties.setProperty("options", "-c epal.purpose=order-processing");
        try (Connection conn = DriverManager.getConnection(url, properties)) {
            conn.setAutoCommit(false);
            if (args[0].equals("work")) {
                work(conn);
            } else {
                denial(conn);
            }
        }
    }

    static void work(Connection conn) throws Exception {
        conn.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        PreparedStatement find = conn.prepareStatement("SELECT id, name, email FROM customers WHERE id = ?");
        for (int id = 0; id < 8; id++) { // named, and in binary, from the fifth time on
            find.setInt(1, id);
            print(find.executeQuery());
        }
        System.out.println(find.getMetaData().isNullable(2) + " " + find.getParameterMetaData().getParameterTypeName(1));

        PreparedStatement insert = conn.prepareStatement("INSERT INTO products VALUES (?, ?, ?)");
        for (int id = 10; id < 3000; id++) {
            insert.setInt(1, id);
            insert.setString(2, "Shoe " + id);
            insert.setInt(3, id);
            insert.addBatch();
        }
        System.out.println(Arrays.stream(insert.executeBatch()).sum());
        Statement statement = conn.createStatement();
        statement.executeUpdate("INSERT INTO products VALUES (4, 'Clog', 1)", Statement.RETURN_GENERATED_KEYS);
        print(statement.getGeneratedKeys());

        Savepoint savepoint = conn.setSavepoint();
        statement.addBatch("UPDATE customers SET name = 'Nobody'");
        statement.addBatch("INSERT INTO products VALUES (1, 'Again', 1)");
        try {
            statement.executeBatch();
        } catch (BatchUpdateException error) {
            System.out.println(error.getSQLState());
        }
        conn.rollback(savepoint);
        statement.setFetchSize(2);
        print(statement.executeQuery("SELECT name FROM customers ORDER BY id"));
        System.out.println(conn.unwrap(PGConnection.class).getCopyAPI()
                .copyIn("COPY products FROM STDIN WITH CSV", new StringReader("5,Boot,2\n")));
        conn.commit();

        CallableStatement call = conn.prepareCall("{? = call upper(?)}");
        call.registerOutParameter(1, Types.VARCHAR);
        call.setString(2, "clog");
        call.execute();
        System.out.println(call.getString(1) + " " + conn.getSchema() + " " + conn.isValid(0));

        DatabaseMetaData catalog = conn.getMetaData();
        print(catalog.getTables(null, "public", "%", null));
        print(catalog.getColumns(null, "public", "customers", "%"));
        print(catalog.getPrimaryKeys(null, "public", "orders"));
        print(catalog.getImportedKeys(null, "public", "orders"));
        print(catalog.getIndexInfo(null, "public", "customers", false, true));
    }

    static void denial(Connection conn) throws SQLException {
        Statement statement = conn.createStatement();
        statement.addBatch("INSERT INTO products VALUES (10, 'Clog', 1)");
        statement.addBatch("UPDATE customers SET name = 'Nobody' WHERE card_number IS NULL");
        statement.addBatch("INSERT INTO products VALUES (11, 'Boot', 1)");
        try {
            statement.executeBatch();
        } catch (BatchUpdateException error) {
            String message = error.getNextException().getMessage();
            System.out.println(error.getSQLState() + " " + message.lines().findFirst().get().replace("ERROR: ", ""));
        }
        conn.rollback();
        print(statement.executeQuery("SELECT count(*) FROM products"));
        statement.execute("SET LOCAL epal.purpose = 'payment'");
        ResultSet card = statement.executeQuery("SELECT card_number FROM customers WHERE id = 1");
        print(card);
    }

    static void print(ResultSet rows) throws SQLException {
        while (rows.next()) {
            String[] values = new String[rows.getMetaData().getColumnCount()];
            for (int i = 0; i < values.length; i++) {
                values[i] = rows.getString(i + 1);
            }
            System.out.println(String.join("|", values));
        }
    }
}
