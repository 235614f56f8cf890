import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;

/** Calls every method of DatabaseMetaData and ResultSetMetaData, so that the driver sends all its queries. */
public class Introspect {
    public static void main(String[] args) throws Exception {
        String url = "jdbc:postgresql://127.0.0.1:" + System.getenv("PGPORT") + "/" + System.getenv("PGDATABASE");
        try (Connection conn = DriverManager.getConnection(url + "?sslmode=disable", System.getenv("PGUSER"), "")) {
            callAll(DatabaseMetaData.class, conn.getMetaData(), 1);
            ResultSet rows = conn.createStatement().executeQuery("SELECT * FROM kinds");
            for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
                callAll(ResultSetMetaData.class, rows.getMetaData(), column);
            }
            conn.createArrayOf("mood", new String[] {"sad"});
        }
    }

    static void callAll(Class<?> face, Object target, int number) throws Exception {
        for (Method method : face.getDeclaredMethods()) {
            Class<?>[] types = method.getParameterTypes();
            Object[] values = new Object[types.length];
            for (int i = 0; i < types.length; i++) {
                if (types[i] == int.class) {
                    values[i] = number;
                } else if (types[i] == boolean.class) {
                    values[i] = false;
                } else if (types[i] == String.class && i % 3 != 0) {
                    values[i] = i % 3 == 1 ? "public" : "people";
                }
            }
            try {
                method.invoke(target, values);
            } catch (InvocationTargetException failure) {
                // The driver lacks some of the interface.
                if (!(failure.getCause() instanceof SQLException)) {
                    throw failure;
                }
            }
        }
    }
}
