CREATE TABLE stu (stu_id int PRIMARY KEY /*identifier*/, stu_first text /*name*/, stu_last text /*name*/, stu_dob date /*birth-date*/, stu_gender char /*gender*/, guardian_name text /*name*/, guardian_mobile text /*phone*/, home_addr_1 text /*postal-address*/, gpa numeric);
CREATE TABLE instructors (id int PRIMARY KEY /*identifier*/, "Full Name" text /*name*/, "E-Mail" text /*email*/, annual_salary_usd numeric /*income*/, office_hours text);
CREATE TABLE courses (id int PRIMARY KEY /*none*/, title text /*none*/, course_name text /*none*/, instructor_id int REFERENCES instructors /*identifier*/, credits int /*none*/);
CREATE TABLE enrollments (stu_id int REFERENCES stu /*identifier*/, course_id int REFERENCES courses /*activity*/, grade text /*activity*/);
CREATE TABLE classrooms (id int PRIMARY KEY /*none*/, name text /*none*/, capacity int /*none*/, has_phone bool /*none*/);
CREATE TABLE textbooks (isbn text PRIMARY KEY /*none*/, title text /*none*/, edition int /*none*/);
CREATE TABLE scholarships (id int PRIMARY KEY /*none*/, name text /*none*/, min_age int /*none*/, max_income numeric /*none*/);
