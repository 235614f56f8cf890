CREATE TABLE wp_users ("ID" bigint PRIMARY KEY /*identifier*/, user_login text /*username*/, user_pass text /*credential*/, user_nicename text /*username*/, user_email text /*email*/, user_url text /*online-profile*/, user_registered timestamp, user_activation_key text /*credential*/, display_name text /*name*/);
CREATE TABLE wp_usermeta (umeta_id bigint PRIMARY KEY, user_id bigint /*identifier*/, meta_key text, meta_value text /*free-text*/);
CREATE TABLE wp_posts ("ID" bigint PRIMARY KEY, post_author bigint /*identifier*/, post_title text, post_password text /*credential*/, post_name text, comment_count bigint);
CREATE TABLE wp_comments ("comment_ID" bigint PRIMARY KEY, "comment_post_ID" bigint, comment_author text /*name*/, comment_author_email text /*email*/, comment_author_url text /*online-profile*/, "comment_author_IP" text /*ip-address*/, comment_content text /*free-text*/, comment_agent text /*device*/, user_id bigint /*identifier*/);
CREATE TABLE wp_terms (term_id bigint PRIMARY KEY /*none*/, name text /*none*/, slug text /*none*/);
CREATE TABLE wp_options (option_id bigint PRIMARY KEY /*none*/, option_name text /*none*/, option_value text /*none*/);
